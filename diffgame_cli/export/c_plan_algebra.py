"""Products with a plan's matrices in C, and the solution of its conditions on one basis.

M = -C response' + diag(compliance) is never stored. Every solution with the inverse of its active block is
refined against C and the response themselves, so that rounding in that inverse does not build up.
"""

from string import Template

ALGEBRA = Template("""\
#define ${P}_T (-1) /* in `basic`, Lemke's own variable t, whose column of M is `cover` */
#define ${P}_ALL_ROWS (-1)
#define ${P}_HUGE 1e300

static inline ${p}_real ${p}_abs(${p}_real a) { return a < 0 ? -a : a; }
static inline ${p}_real ${p}_max(${p}_real a, ${p}_real b) { return a > b ? a : b; }

static inline void ${p}_zero(int count, ${p}_real *values)
{
    int i;

    for (i = 0; i < count; i++) values[i] = 0;
}

static inline ${p}_real ${p}_dot(int count, const ${p}_real *a, const ${p}_real *b)
{
    ${p}_real even = 0, odd = 0; /* two sums, which a processor can add at the same time */
    int i;

    for (i = 0; i + 1 < count; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return even + odd + (i < count ? a[i] * b[i] : 0);
}

/* How many corrections a row depends on: those up to its own step. */
static inline int ${p}_reach(int row)
{
    int steps = row / ${P}_SIDES + 1; /* never past the lookahead, but a compiler cannot tell */

    return (steps < ${P}_LOOKAHEAD ? steps : ${P}_LOOKAHEAD) * ${P}_VIRTUAL_INPUTS;
}

/* A row of C, of the forces or of the response, but for its sign. */
static inline const ${p}_real *${p}_row(const ${p}_real (*table)[${P}_CORRECTIONS], int row)
{
    return table[${p}_direction[row % ${P}_SIDES]] + (${P}_CORRECTIONS - ${p}_reach(row));
}

static inline ${p}_real ${p}_size(const ${p}_conditions *game, int row)
{
    return game->sizes[row / ${P}_SIDES][${p}_direction[row % ${P}_SIDES]];
}

/* sum += table[basic]' values, over the first `count` basic variables. */
static inline void ${p}_add_rows(const ${p}_workspace *k, const ${p}_real (*table)[${P}_CORRECTIONS],
    int count, const ${p}_real *values, ${p}_real *sum)
{
    int b, i;

    for (b = 0; b < count; b++) {
        int row = k->basic[b];
        if (row != ${P}_T && ${p}_abs(values[b]) > 0) {
            const ${p}_real *entries = ${p}_row(table, row);
            ${p}_real factor = ${p}_sign[row % ${P}_SIDES] * values[b];
            int reach = ${p}_reach(row);
            for (i = 0; i < reach; i++) sum[i] += factor * entries[i];
        }
    }
}

/* One row of C c. */
static inline ${p}_real ${p}_used(int row, const ${p}_real *corrections)
{
    return ${p}_sign[row % ${P}_SIDES] * ${p}_dot(${p}_reach(row), ${p}_row(${p}_C, row), corrections);
}

/* product = M[:, basic] values, in the first `rows` held rows or in all. It leaves their corrections too. */
static inline void ${p}_times_M(${p}_workspace *k, const ${p}_conditions *game, int count,
    const ${p}_real *values, int rows, ${p}_real *product)
{
    ${p}_real t = 0;
    int b, h, row;

    ${p}_zero(${P}_CORRECTIONS, k->corrections);
    ${p}_add_rows(k, game->response, count, values, k->corrections);
    ${p}_zero(${P}_ROWS, product);
    for (h = 0; h < rows; h++) product[k->held[h]] = -${p}_used(k->held[h], k->corrections);
    for (row = 0; rows == ${P}_ALL_ROWS && row < ${P}_ROWS; row++) {
        int side = row % ${P}_SIDES;
        int mirrors_last = side > 0 && ${p}_direction[side] == ${p}_direction[side - 1]
            && ${p}_sign[side] * ${p}_sign[side - 1] < 0;
        product[row] = mirrors_last ? -product[row - 1] : -${p}_used(row, k->corrections);
    }
    for (b = 0; b < count; b++) {
        row = k->basic[b];
        if (row == ${P}_T) t = values[b]; else product[row] += ${p}_compliance[row % ${P}_SIDES] * values[b];
    }
    for (row = 0; ${p}_abs(t) > 0 && row < ${P}_ROWS; row++) product[row] += t * k->cover[row];
}

static inline ${p}_real ${p}_entry_of_M(
    const ${p}_workspace *k, const ${p}_conditions *game, int row, int column)
{
    int reach = ${p}_reach(row < column ? row : column);
    ${p}_real sum;

    if (column == ${P}_T) return k->cover[row];
    sum = ${p}_dot(reach, ${p}_row(${p}_C, row), ${p}_row(game->response, column));
    sum *= -${p}_sign[row % ${P}_SIDES] * ${p}_sign[column % ${P}_SIDES];
    return row == column ? sum + ${p}_compliance[row % ${P}_SIDES] : sum;
}

/* Move the basic values until  constant + M values = 0  in the held rows: a solution, and its refinement.
 * Any value after the basic ones is that of an entering variable, and stays. It overwrites dw. */
static inline void ${p}_settle(${p}_workspace *k, const ${p}_conditions *game, int count, ${p}_real *values)
{
    int pass, i;

    for (pass = 0; pass < 2; pass++) {
        ${p}_times_M(k, game, count, values, k->count, k->dw);
        for (i = 0; i < k->count; i++) k->miss[i] = k->constant[i] + k->dw[k->held[i]];
        for (i = 0; i < k->count; i++) values[i] -= ${p}_dot(k->count, k->inverse[i], k->miss);
    }
}

/* z and w of the present basis, with their corrections. */
static inline void ${p}_evaluate(${p}_workspace *k, const ${p}_conditions *game)
{
    int i;

    for (i = 0; i < k->count; i++) k->constant[i] = k->free_slack[k->held[i]];
    ${p}_settle(k, game, k->count, k->z);
    ${p}_times_M(k, game, k->count, k->z, ${P}_ALL_ROWS, k->w);
    for (i = 0; i < ${P}_ROWS; i++) k->w[i] += k->free_slack[i];
}

""")
