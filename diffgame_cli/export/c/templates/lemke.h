/* Lemke's method finds z >= 0 with w = free_slack + M z >= 0 and z'w = 0. The matrix
 * M = -C response' + diag(compliance) is never stored. The inverse of its active block is updated at each
 * pivot, and every solution with it is refined against C and the response, so that rounding does not build up.
 * Source: Cottle, Pang and Stone, The Linear Complementarity Problem, 1992. */
#define PREFIX_T (-1) /* in `basic`, Lemke's own variable t, whose column of M is `cover` */
#define PREFIX_ALL_ROWS (-1)
#define PREFIX_HUGE 1e300

static inline void prefix_zero(int count, prefix_real *values)
{
    int i;

    for (i = 0; i < count; i++) values[i] = 0;
}

static inline prefix_real prefix_dot(int count, const prefix_real *a, const prefix_real *b)
{
    prefix_real even = 0, odd = 0; /* two sums, which a processor can add at the same time */
    int i;

    for (i = 0; i + 1 < count; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return even + odd + (i < count ? a[i] * b[i] : 0);
}

/* How many corrections a row depends on: those up to its own step. */
static inline int prefix_reach(int row)
{
    int steps = row / PREFIX_SIDES + 1; /* never past the lookahead, but a compiler cannot tell */

    return (steps < PREFIX_LOOKAHEAD ? steps : PREFIX_LOOKAHEAD) * PREFIX_VIRTUAL_INPUTS;
}

/* A row of C, of the forces or of the response, but for its sign. */
static inline const prefix_real *prefix_row(const prefix_real (*table)[PREFIX_CORRECTIONS], int row)
{
    return table[prefix_direction[row % PREFIX_SIDES]] + (PREFIX_CORRECTIONS - prefix_reach(row));
}

static inline prefix_real prefix_size(const prefix_conditions *game, int row)
{
    return game->sizes[row / PREFIX_SIDES][prefix_direction[row % PREFIX_SIDES]];
}

/* sum += table[basic]' values, over the first `count` basic variables. */
static inline void prefix_add_rows(const prefix_workspace *k, const prefix_real (*table)[PREFIX_CORRECTIONS],
    int count, const prefix_real *values, prefix_real *sum)
{
    int b, i;

    for (b = 0; b < count; b++) {
        int row = k->basic[b];
        if (row != PREFIX_T && prefix_abs(values[b]) > 0) {
            const prefix_real *entries = prefix_row(table, row);
            prefix_real factor = prefix_sign[row % PREFIX_SIDES] * values[b];
            int reach = prefix_reach(row);
            for (i = 0; i < reach; i++) sum[i] += factor * entries[i];
        }
    }
}

/* One row of C c. */
static inline prefix_real prefix_used(int row, const prefix_real *corrections)
{
    return prefix_sign[row % PREFIX_SIDES] * prefix_dot(prefix_reach(row), prefix_row(prefix_C, row), corrections);
}

/* product = M[:, basic] values, in the first `rows` held rows or in all. It leaves their corrections too. */
static inline void prefix_times_M(prefix_workspace *k, const prefix_conditions *game, int count,
    const prefix_real *values, int rows, prefix_real *product)
{
    prefix_real t = 0;
    int b, h, row;

    prefix_zero(PREFIX_CORRECTIONS, k->corrections);
    prefix_add_rows(k, game->response, count, values, k->corrections);
    prefix_zero(PREFIX_ROWS, product);
    for (h = 0; h < rows; h++) product[k->held[h]] = -prefix_used(k->held[h], k->corrections);
    for (row = 0; rows == PREFIX_ALL_ROWS && row < PREFIX_ROWS; row++) {
        int side = row % PREFIX_SIDES;
        int mirrors_last = side > 0 && prefix_direction[side] == prefix_direction[side - 1]
            && prefix_sign[side] * prefix_sign[side - 1] < 0;
        product[row] = mirrors_last ? -product[row - 1] : -prefix_used(row, k->corrections);
    }
    for (b = 0; b < count; b++) {
        row = k->basic[b];
        if (row == PREFIX_T) t = values[b]; else product[row] += prefix_compliance[row % PREFIX_SIDES] * values[b];
    }
    for (row = 0; prefix_abs(t) > 0 && row < PREFIX_ROWS; row++) product[row] += t * k->cover[row];
}

static inline prefix_real prefix_entry_of_M(
    const prefix_workspace *k, const prefix_conditions *game, int row, int column)
{
    int reach = prefix_reach(row < column ? row : column);
    prefix_real sum;

    if (column == PREFIX_T) return k->cover[row];
    sum = prefix_dot(reach, prefix_row(prefix_C, row), prefix_row(game->response, column));
    sum *= -prefix_sign[row % PREFIX_SIDES] * prefix_sign[column % PREFIX_SIDES];
    return row == column ? sum + prefix_compliance[row % PREFIX_SIDES] : sum;
}

/* Move the basic values until  constant + M values = 0  in the held rows: a solution, and its refinement.
 * Any value after the basic ones is that of an entering variable, and stays. It overwrites dw. */
static inline void prefix_settle(prefix_workspace *k, const prefix_conditions *game, int count, prefix_real *values)
{
    int pass, i;

    for (pass = 0; pass < 2; pass++) {
        prefix_times_M(k, game, count, values, k->count, k->dw);
        for (i = 0; i < k->count; i++) k->miss[i] = k->constant[i] + k->dw[k->held[i]];
        for (i = 0; i < k->count; i++) values[i] -= prefix_dot(k->count, k->inverse[i], k->miss);
    }
}

/* z and w of the present basis, with their corrections. */
static inline void prefix_evaluate(prefix_workspace *k, const prefix_conditions *game)
{
    int i;

    for (i = 0; i < k->count; i++) k->constant[i] = k->free_slack[k->held[i]];
    prefix_settle(k, game, k->count, k->z);
    prefix_times_M(k, game, k->count, k->z, PREFIX_ALL_ROWS, k->w);
    for (i = 0; i < PREFIX_ROWS; i++) k->w[i] += k->free_slack[i];
}

#define PREFIX_ENDED 1e-10 /* the t that is left when the path counts as ended */
#define PREFIX_PIVOT 1e-11 /* of the terms that it is the sum of: a smaller rate of change is rounding error */
#define PREFIX_DEPENDENT 1e-9 /* of its diagonal entry: a guessed row with a smaller pivot is left out */
#define PREFIX_TIE 1e-9

/* A pivot is named by two places, `row` and `column`:
 *   the w of held[column] enters, or, if column is `count`, the z of basic[count];
 *   the z of basic[row] leaves, or, if row is `count`, the w of held[count].
 * This gives dz, and dw in the first `rows` held rows or in all, as the entering variable grows by 1. */
static inline void prefix_find_rates(prefix_workspace *k, const prefix_conditions *game, int column, int rows)
{
    int count = k->count + (column == k->count);

    prefix_zero(k->count, k->dz);
    prefix_zero(k->count, k->constant);
    k->dz[k->count] = 1;
    k->constant[column] = -1;
    prefix_settle(k, game, count, k->dz);
    prefix_times_M(k, game, count, k->dz, rows, k->dw);
}

/* A Gauss-Jordan exchange on the inverse, bordered by a z that enters and by a w that leaves. */
static inline void prefix_exchange(prefix_workspace *k, const prefix_conditions *game, int row, int column)
{
    int n = k->count, rows = n + (row == n), columns = n + (column == n), i, j;
    int entering = column == n ? k->basic[n] : k->held[column];
    int leaving = row == n ? k->held[n] : k->basic[row];
    prefix_real *pivot_row = k->inverse[row], pivot;

    if (row == n) {
        prefix_zero(n, pivot_row);
        for (i = 0; i < n; i++) {
            prefix_real entry = prefix_entry_of_M(k, game, leaving, k->basic[i]);
            for (j = 0; j < n; j++) pivot_row[j] += entry * k->inverse[i][j];
        }
    }
    pivot = row == n ? k->dw[leaving] : k->dz[row];
    pivot_row[column] = -1;
    for (j = 0; j < columns; j++) pivot_row[j] /= -pivot;
    for (i = 0; i < n; i++) {
        prefix_real rate = k->dz[i];
        if (i == row) continue;
        k->inverse[i][column] = 0;
        for (j = 0; j < columns; j++) k->inverse[i][j] += rate * pivot_row[j];
    }
    k->basic[row] = entering;
    k->held[column] = leaving;
    if (column < n) { /* a w has entered, and needs no row */
        rows--;
        prefix_copy(columns, k->inverse[rows], pivot_row);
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
static inline int prefix_load_guess(prefix_workspace *k, const prefix_conditions *game, int guesses)
{
    int g;

    k->count = 0;
    for (g = 0; g < guesses; g++) {
        int n = k->count, row = k->guess[g];
        prefix_real size = prefix_size(game, row);
        if (k->pivots_left <= 0) return 0;
        k->pivots_left--;
        k->basic[n] = k->held[n] = row;
        prefix_find_rates(k, game, n, n + 1);
        if (prefix_abs(k->dw[row]) > PREFIX_DEPENDENT * size * size) prefix_exchange(k, game, n, n);
    }
    prefix_zero(k->count, k->z);
    prefix_evaluate(k, game);
    return 1;
}

/* Between 1 and 2. Multiples of the golden ratio spread evenly, so that no two rows tie. */
static inline prefix_real prefix_spread(int row)
{
    prefix_real multiple = (prefix_real)row * 0.6180339887498949;

    return 1 + multiple - (prefix_real)(int)multiple;
}

/* Choose the rates dz and dw at which z and w grow with t. Returns the least t that leaves none negative, and
 * in `row` the place of the one that is then zero. `softness` is the share of the growth that w takes. */
static inline prefix_real prefix_choose_growth(
    prefix_workspace *k, const prefix_conditions *game, prefix_real softness, int *row)
{
    prefix_real t = 0;
    int n = k->count, i;

    for (i = 0; i < PREFIX_ROWS; i++) k->dw[i] = softness * prefix_spread(i);
    for (i = 0; i < n; i++) {
        prefix_real size = prefix_size(game, k->basic[i]);
        k->dw[k->basic[i]] = 0;
        k->dz[i] = prefix_spread(k->basic[i]) / (size * size);
        if (-k->z[i] > t * k->dz[i]) {
            t = -k->z[i] / k->dz[i];
            *row = i;
        }
    }
    for (i = 0; i < PREFIX_ROWS; i++) {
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
static inline prefix_real prefix_longest_step(
    prefix_workspace *k, const prefix_conditions *game, int column, int t_place, int *row)
{
    prefix_real step = PREFIX_HUGE, motion = 0, largest_cover = 0, largest_size = 0, dt = k->dz[t_place];
    int n = k->count, i;

    *row = -1;
    for (i = 0; i < n + (column == n); i++) {
        if (i != t_place) motion += prefix_abs(k->dz[i]) * prefix_size(game, k->basic[i]);
    }
    for (i = 0; i < n; i++) {
        largest_size = prefix_max(largest_size, prefix_size(game, k->held[i]));
        if (i != t_place && k->dz[i] * prefix_size(game, k->basic[i]) < -PREFIX_PIVOT * motion) {
            prefix_real room = prefix_max(k->z[i], 0) / -k->dz[i];
            if (room < step) {
                step = room;
                *row = i;
            }
        }
    }
    for (i = 0; i < PREFIX_ROWS; i++) largest_cover = prefix_max(largest_cover, prefix_abs(k->cover[i]));
    if (prefix_abs(dt) * largest_cover <= PREFIX_PIVOT * motion * largest_size) {
        /* t stands still but for rounding, which must not make a row fall that only t can move. */
        for (i = 0; i < PREFIX_ROWS; i++) k->dw[i] -= dt * k->cover[i];
        dt = k->dz[t_place] = 0;
    }
    for (i = 0; i < n; i++) k->dw[k->held[i]] = i == column;
    for (i = 0; i < PREFIX_ROWS; i++) {
        if (k->dw[i] < -PREFIX_PIVOT * (motion * prefix_size(game, i) + prefix_abs(dt * k->cover[i]))) {
            prefix_real room = prefix_max(k->w[i], 0) / -k->dw[i];
            if (room < step) {
                step = room;
                *row = n;
                k->held[n] = i;
            }
        }
    }
    if (dt < 0 && k->z[t_place] / -dt <= step * (1 + PREFIX_TIE)) {
        step = k->z[t_place] / -dt;
        *row = t_place;
    }
    return step;
}

static inline int prefix_place_of(int wanted, int count, const int *among)
{
    int i = 0;

    while (i < count && among[i] != wanted) i++;
    return i;
}

/* At an end z may be a solution, if a check says so. On a ray, dz is the direction in which z leaves. */
typedef enum { PREFIX_AT_END, PREFIX_ON_RAY, PREFIX_CUT_SHORT } prefix_ending;

/* Follow the path from the first `guesses` guessed rows until t is zero. */
static inline prefix_ending prefix_lemke(
    prefix_workspace *k, const prefix_conditions *game, int guesses, prefix_real softness)
{
    prefix_real step;
    int row = 0, column, i;
    long pivots;

    if (!prefix_load_guess(k, game, guesses)) return PREFIX_CUT_SHORT;
    step = prefix_choose_growth(k, game, softness, &row);
    if (step <= PREFIX_ENDED) return PREFIX_AT_END;
    prefix_times_M(k, game, k->count, k->dz, PREFIX_ALL_ROWS, k->cover);
    for (i = 0; i < PREFIX_ROWS; i++) k->cover[i] = k->dw[i] - k->cover[i]; /* which gives that growth */
    column = k->count;
    k->basic[column] = PREFIX_T;
    for (pivots = guesses; pivots < PREFIX_PATH_PIVOTS && k->pivots_left > 0; pivots++) {
        int n = k->count, is_w_leaving, leaving, t_place = prefix_place_of(PREFIX_T, n, k->basic);

        k->pivots_left--;
        if (t_place < n) { /* else t itself enters, with the rates and the step that were chosen */
            prefix_find_rates(k, game, column, PREFIX_ALL_ROWS);
            step = prefix_longest_step(k, game, column, t_place, &row);
            if (row < 0) {
                k->count += column == n;
                return PREFIX_ON_RAY;
            }
        }
        is_w_leaving = row == n;
        if (is_w_leaving && column == n && n > PREFIX_MAX_ACTIVE) return PREFIX_CUT_SHORT;
        leaving = is_w_leaving ? k->held[n] : k->basic[row];
        for (i = 0; i < n; i++) k->z[i] += step * k->dz[i];
        for (i = 0; i < PREFIX_ROWS; i++) k->w[i] += step * k->dw[i];
        k->z[row] = step;
        prefix_exchange(k, game, row, column);
        if (leaving == PREFIX_T || k->z[prefix_place_of(PREFIX_T, k->count, k->basic)] <= PREFIX_ENDED) {
            prefix_evaluate(k, game);
            return PREFIX_AT_END;
        }
        /* The complement of what has left enters next. */
        k->basic[k->count] = leaving;
        column = is_w_leaving ? k->count : prefix_place_of(leaving, k->count, k->held);
    }
    return PREFIX_CUT_SHORT;
}
