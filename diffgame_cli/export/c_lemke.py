"""Lemke's method in C, on the path of `linalg.lemke`: z >= 0 with w = free_slack + M z >= 0 and z'w = 0.

The inverse of M's active block is updated at each pivot, in O(active^2).

Source: Cottle, Pang and Stone, The Linear Complementarity Problem, 1992.
"""

from string import Template

PATH = Template("""\
#define ${P}_ENDED 1e-10 /* the t that is left when the path counts as ended */
#define ${P}_PIVOT 1e-11 /* of the terms that it is the sum of: a smaller rate of change is rounding error */
#define ${P}_DEPENDENT 1e-9 /* of its diagonal entry: a guessed row with a smaller pivot is left out */
#define ${P}_TIE 1e-9

/* A pivot is named by two places, `row` and `column`:
 *   the w of held[column] enters, or, if column is `count`, the z of basic[count];
 *   the z of basic[row] leaves, or, if row is `count`, the w of held[count].
 * This gives dz, and dw in the first `rows` held rows or in all, as the entering variable grows by 1. */
static inline void ${p}_find_rates(${p}_workspace *k, const ${p}_conditions *game, int column, int rows)
{
    int count = k->count + (column == k->count);

    ${p}_zero(k->count, k->dz);
    ${p}_zero(k->count, k->constant);
    k->dz[k->count] = 1;
    k->constant[column] = -1;
    ${p}_settle(k, game, count, k->dz);
    ${p}_times_M(k, game, count, k->dz, rows, k->dw);
}

/* A Gauss-Jordan exchange on the inverse, bordered by a z that enters and by a w that leaves. */
static inline void ${p}_exchange(${p}_workspace *k, const ${p}_conditions *game, int row, int column)
{
    int n = k->count, rows = n + (row == n), columns = n + (column == n), i, j;
    int entering = column == n ? k->basic[n] : k->held[column];
    int leaving = row == n ? k->held[n] : k->basic[row];
    ${p}_real *pivot_row = k->inverse[row], pivot;

    if (row == n) {
        ${p}_zero(n, pivot_row);
        for (i = 0; i < n; i++) {
            ${p}_real entry = ${p}_entry_of_M(k, game, leaving, k->basic[i]);
            for (j = 0; j < n; j++) pivot_row[j] += entry * k->inverse[i][j];
        }
    }
    pivot = row == n ? k->dw[leaving] : k->dz[row];
    pivot_row[column] = -1;
    for (j = 0; j < columns; j++) pivot_row[j] /= -pivot;
    for (i = 0; i < n; i++) {
        ${p}_real rate = k->dz[i];
        if (i == row) continue;
        k->inverse[i][column] = 0;
        for (j = 0; j < columns; j++) k->inverse[i][j] += rate * pivot_row[j];
    }
    k->basic[row] = entering;
    k->held[column] = leaving;
    if (column < n) { /* a w has entered, and needs no row */
        rows--;
        ${p}_copy(columns, k->inverse[rows], pivot_row);
        k->basic[row] = k->basic[rows];
        k->z[row] = k->z[rows];
    }
    if (row < n) { /* a z has left, and needs no column */
        columns--;
        for (i = 0; i < rows; i++) k->inverse[i][column] = k->inverse[i][columns];
        k->held[column] = k->held[columns];
    }
    k->count = rows;
}

/* Make the first `guesses` guessed rows the basis, at one pivot each. Returns 0 if the pivots run out. */
static inline int ${p}_load_guess(${p}_workspace *k, const ${p}_conditions *game, int guesses)
{
    int g;

    k->count = 0;
    for (g = 0; g < guesses; g++) {
        int n = k->count, row = k->guess[g];
        ${p}_real size = ${p}_size(game, row);
        if (k->pivots_left <= 0) return 0;
        k->pivots_left--;
        k->basic[n] = k->held[n] = row;
        ${p}_find_rates(k, game, n, n + 1);
        if (${p}_abs(k->dw[row]) > ${P}_DEPENDENT * size * size) ${p}_exchange(k, game, n, n);
    }
    ${p}_zero(k->count, k->z);
    ${p}_evaluate(k, game);
    return 1;
}

/* Between 1 and 2. Multiples of the golden ratio spread evenly, so that no two rows tie. */
static inline ${p}_real ${p}_spread(int row)
{
    ${p}_real multiple = (${p}_real)row * 0.6180339887498949;

    return 1 + multiple - (${p}_real)(int)multiple;
}

/* Choose the rates dz and dw at which z and w grow with t. Returns the least t that leaves none negative, and
 * in `row` the place of the one that is then zero. `softness` is the share of the growth that w takes. */
static inline ${p}_real ${p}_choose_growth(
    ${p}_workspace *k, const ${p}_conditions *game, ${p}_real softness, int *row)
{
    ${p}_real t = 0;
    int n = k->count, i;

    for (i = 0; i < ${P}_ROWS; i++) k->dw[i] = softness * ${p}_spread(i);
    for (i = 0; i < n; i++) {
        ${p}_real size = ${p}_size(game, k->basic[i]);
        k->dw[k->basic[i]] = 0;
        k->dz[i] = ${p}_spread(k->basic[i]) / (size * size);
        if (-k->z[i] > t * k->dz[i]) {
            t = -k->z[i] / k->dz[i];
            *row = i;
        }
    }
    for (i = 0; i < ${P}_ROWS; i++) {
        if (k->dw[i] > 0 && -k->w[i] > t * k->dw[i]) {
            t = -k->w[i] / k->dw[i];
            *row = n;
            k->held[n] = i;
        }
    }
    return t;
}

/* The ratio test: how far the entering variable can grow, and in `row` the place of what then reaches zero.
 * t, which is at `t_place`, wins a tie. If nothing falls, `row` is -1. */
static inline ${p}_real ${p}_longest_step(
    ${p}_workspace *k, const ${p}_conditions *game, int column, int t_place, int *row)
{
    ${p}_real step = ${P}_HUGE, motion = 0, largest_cover = 0, largest_size = 0, dt = k->dz[t_place];
    int n = k->count, i;

    *row = -1;
    for (i = 0; i < n + (column == n); i++) {
        if (i != t_place) motion += ${p}_abs(k->dz[i]) * ${p}_size(game, k->basic[i]);
    }
    for (i = 0; i < n; i++) {
        largest_size = ${p}_max(largest_size, ${p}_size(game, k->held[i]));
        if (i != t_place && k->dz[i] * ${p}_size(game, k->basic[i]) < -${P}_PIVOT * motion) {
            ${p}_real room = ${p}_max(k->z[i], 0) / -k->dz[i];
            if (room < step) {
                step = room;
                *row = i;
            }
        }
    }
    for (i = 0; i < ${P}_ROWS; i++) largest_cover = ${p}_max(largest_cover, ${p}_abs(k->cover[i]));
    if (${p}_abs(dt) * largest_cover <= ${P}_PIVOT * motion * largest_size) {
        /* t stands still but for rounding, which must not make a row fall that only t can move. */
        for (i = 0; i < ${P}_ROWS; i++) k->dw[i] -= dt * k->cover[i];
        dt = k->dz[t_place] = 0;
    }
    for (i = 0; i < n; i++) k->dw[k->held[i]] = i == column;
    for (i = 0; i < ${P}_ROWS; i++) {
        if (k->dw[i] < -${P}_PIVOT * (motion * ${p}_size(game, i) + ${p}_abs(dt * k->cover[i]))) {
            ${p}_real room = ${p}_max(k->w[i], 0) / -k->dw[i];
            if (room < step) {
                step = room;
                *row = n;
                k->held[n] = i;
            }
        }
    }
    if (dt < 0 && k->z[t_place] / -dt <= step * (1 + ${P}_TIE)) {
        step = k->z[t_place] / -dt;
        *row = t_place;
    }
    return step;
}

static inline int ${p}_place_of(int wanted, int count, const int *among)
{
    int i = 0;

    while (i < count && among[i] != wanted) i++;
    return i;
}

/* At an end z may be a solution, if a check says so. On a ray, dz is the direction in which z leaves. */
typedef enum { ${P}_AT_END, ${P}_ON_RAY, ${P}_CUT_SHORT } ${p}_ending;

/* Follow the path from the first `guesses` guessed rows until t is zero. */
static inline ${p}_ending ${p}_lemke(
    ${p}_workspace *k, const ${p}_conditions *game, int guesses, ${p}_real softness)
{
    ${p}_real step;
    int row = 0, column, i;
    long pivots;

    if (!${p}_load_guess(k, game, guesses)) return ${P}_CUT_SHORT;
    step = ${p}_choose_growth(k, game, softness, &row);
    if (step <= ${P}_ENDED) return ${P}_AT_END;
    ${p}_times_M(k, game, k->count, k->dz, ${P}_ALL_ROWS, k->cover);
    for (i = 0; i < ${P}_ROWS; i++) k->cover[i] = k->dw[i] - k->cover[i]; /* which gives that growth */
    column = k->count;
    k->basic[column] = ${P}_T;
    for (pivots = guesses; pivots < ${P}_PATH_PIVOTS && k->pivots_left > 0; pivots++) {
        int n = k->count, is_w_leaving, leaving, t_place = ${p}_place_of(${P}_T, n, k->basic);

        k->pivots_left--;
        if (t_place < n) { /* else t itself enters, with the rates and the step that were chosen */
            ${p}_find_rates(k, game, column, ${P}_ALL_ROWS);
            step = ${p}_longest_step(k, game, column, t_place, &row);
            if (row < 0) {
                k->count += column == n;
                return ${P}_ON_RAY;
            }
        }
        is_w_leaving = row == n;
        if (is_w_leaving && column == n && n > ${P}_MAX_ACTIVE) return ${P}_CUT_SHORT;
        leaving = is_w_leaving ? k->held[n] : k->basic[row];
        for (i = 0; i < n; i++) k->z[i] += step * k->dz[i];
        for (i = 0; i < ${P}_ROWS; i++) k->w[i] += step * k->dw[i];
        k->z[row] = step;
        ${p}_exchange(k, game, row, column);
        if (leaving == ${P}_T || k->z[${p}_place_of(${P}_T, k->count, k->basic)] <= ${P}_ENDED) {
            ${p}_evaluate(k, game);
            return ${P}_AT_END;
        }
        /* The complement of what has left enters next. */
        k->basic[k->count] = leaving;
        column = is_w_leaving ? k->count : ${p}_place_of(leaving, k->count, k->held);
    }
    return ${P}_CUT_SHORT;
}

""")
