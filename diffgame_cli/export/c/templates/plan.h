#define PREFIX_TOLERANCE @tolerance@ /* of a plan's check: beside a constraint's scale, and the largest gradient */
#define PREFIX_DISCOUNT @discount@

/* Row  step * PREFIX_SIDES + side  of a plan has the slack  offset + sign * (its direction's slack). */
static const int prefix_direction[PREFIX_SIDES] = {@direction@};
@tables@
/* The conditions of a plan, for its corrections c and its multipliers z:
 *   G c + forces' z = 0,  so that  c = response' z
 *   w = free s - C c + compliance z,  and  0 <= z,  0 <= w,  z'w = 0
 * C, forces and response hold the rows of the last step, whose tails are the rows of the earlier steps.
 * G holds the rows of the first step, as far as they are not zero. */
typedef struct {
    const prefix_real *G;
    int width; /* of G */
    const prefix_real *units; /* make the inputs' gradients comparable */
    const prefix_real (*forces)[PREFIX_CORRECTIONS], (*response)[PREFIX_CORRECTIONS];
    const prefix_real (*sizes)[PREFIX_DIRECTIONS]; /* the roots of the diagonal of M, in w = free s + M z */
} prefix_conditions;

@conditions@
#include "lemke.h"

#define PREFIX_ROUNDING 1e-4 /* where the law breaks a constraint by over 1 / this, the tolerance grows */
#define PREFIX_CANCELLED 1e-7 /* of its terms: what may be left of a sum of constraints that are in conflict */

/* Whether the corrections and z meet the conditions. It takes C, G and the forces themselves, and so trusts
 * neither the response nor the inverse. Each test is written so that a NaN fails it. */
static inline int prefix_is_certified(prefix_workspace *k, const prefix_conditions *game)
{
    prefix_real largest = 0, scale = 1;
    int b, i;

    /* The constraints and complementarity. */
    for (i = 0; i < PREFIX_ROWS; i++) {
        k->w[i] = k->free_slack[i] - prefix_used(i, k->corrections);
        scale = prefix_max(scale, -PREFIX_ROUNDING * k->free_slack[i]);
    }
    for (b = 0; b < k->count; b++) {
        i = k->basic[b];
        if (i != PREFIX_T) k->w[i] = -prefix_abs(k->w[i] + prefix_compliance[i % PREFIX_SIDES] * k->z[b]);
    }
    for (i = 0; i < PREFIX_ROWS; i++) {
        if (!(k->w[i] >= -PREFIX_TOLERANCE * scale)) return 0;
    }

    /* Stationarity, and the signs of the multipliers. */
    for (i = 0; i < PREFIX_CORRECTIONS; i++) {
        int input = i % PREFIX_VIRTUAL_INPUTS, first = i - input, left = PREFIX_CORRECTIONS - first;
        int width = left < game->width ? left : game->width;
        k->gradient[i] = prefix_dot(width, game->G + (long)input * game->width, k->corrections + first);
        largest = prefix_max(largest, prefix_abs(k->gradient[i]) * game->units[input]);
    }
    prefix_add_rows(k, game->forces, k->count, k->z, k->gradient);
    for (i = 0; i < PREFIX_CORRECTIONS; i++) {
        prefix_real imbalance = prefix_abs(k->gradient[i]) * game->units[i % PREFIX_VIRTUAL_INPUTS];
        if (!(imbalance <= PREFIX_TOLERANCE * largest)) return 0;
    }
    for (b = 0; b < k->count; b++) {
        i = k->basic[b];
        if (i != PREFIX_T && !(k->z[b] * prefix_size(game, i) >= -PREFIX_TOLERANCE * largest)) return 0;
    }
    return largest < PREFIX_HUGE;
}

/* Whether the ray gives a positive sum of hard constraints that is broken whatever the corrections (Farkas). */
static inline int prefix_is_conflict(prefix_workspace *k)
{
    prefix_real *sum = k->corrections, *terms = k->gradient, slack = 0, largest = 0;
    int b, i;

    prefix_zero(PREFIX_CORRECTIONS, sum);
    prefix_zero(PREFIX_CORRECTIONS, terms);
    for (b = 0; b < k->count; b++) {
        int row = k->basic[b];
        prefix_real weight = prefix_max(k->dz[b], 0);
        if (row == PREFIX_T || prefix_compliance[row % PREFIX_SIDES] > 0) continue;
        for (i = 0; i < row / PREFIX_SIDES; i++) weight *= PREFIX_DISCOUNT;
        slack += weight * k->free_slack[row];
        for (i = 0; i < prefix_reach(row); i++) {
            prefix_real term = weight * prefix_sign[row % PREFIX_SIDES] * prefix_row(prefix_C, row)[i];
            sum[i] += term;
            terms[i] += prefix_abs(term);
            largest = prefix_max(largest, terms[i]);
        }
    }
    for (i = 0; i < PREFIX_CORRECTIONS; i++) {
        if (!(prefix_abs(sum[i]) <= PREFIX_CANCELLED * (terms[i] + PREFIX_CANCELLED * largest))) return 0;
    }
    return slack < 0;
}

#define PREFIX_NEARLY_RIGID 1e-6 /* a path from a plan that keeps the constraints should go on keeping them */

/* Make the corrections the last good plan, and its basic rows the guess. */
static inline void prefix_keep_plan(prefix_workspace *k)
{
    int b;

    prefix_copy(PREFIX_CORRECTIONS, k->corrections, k->plan);
    prefix_copy(PREFIX_SITUATION, k->augmented, k->expected);
    k->age = 0;
    k->guesses = 0;
    for (b = 0; b < k->count && k->guesses < PREFIX_MAX_ACTIVE; b++) {
        if (k->basic[b] != PREFIX_T) k->guess[k->guesses++] = k->basic[b];
    }
}

static inline int prefix_finds_equilibrium(prefix_workspace *k, int guesses, prefix_real softness)
{
    if (prefix_lemke(k, &prefix_game, guesses, softness) != PREFIX_AT_END) return 0;
    if (!prefix_is_certified(k, &prefix_game)) return 0;
    prefix_keep_plan(k);
    return 1;
}

/* From the augmented state to a new plan, if one is found. */
static inline prefix_status prefix_search(prefix_workspace *k)
{
    prefix_real worst = 0;
    prefix_ending ending;
    int row;

    for (row = 0; row < PREFIX_ROWS; row++) {
        int side = row % PREFIX_SIDES;
        const prefix_real *of_state = prefix_free[row / PREFIX_SIDES][prefix_direction[side]];
        prefix_real slack = prefix_dot(PREFIX_SITUATION, of_state, k->augmented);
        k->free_slack[row] = prefix_offset[side] + prefix_sign[side] * slack;
        worst = prefix_max(worst, -k->free_slack[row]);
    }
    if (!prefix_is_finite(PREFIX_ROWS, k->free_slack)) return PREFIX_UNSOLVED;
    if (worst <= PREFIX_TOLERANCE / 100) {
        prefix_zero(PREFIX_CORRECTIONS, k->corrections);
        k->count = 0;
        prefix_keep_plan(k);
        return PREFIX_FREE;
    }
    if (k->guesses && prefix_finds_equilibrium(k, k->guesses, 1)) return PREFIX_EQUILIBRIUM;
    if (prefix_finds_equilibrium(k, 0, 1)) return PREFIX_EQUILIBRIUM;

    /* The least corrections are a convex problem, so they tell whether the constraints can be kept. */
    ending = prefix_lemke(k, &prefix_least, 0, 1);
    if (ending == PREFIX_ON_RAY && prefix_is_conflict(k)) return PREFIX_INFEASIBLE;
    if (ending != PREFIX_AT_END || !prefix_is_certified(k, &prefix_least)) return PREFIX_UNSOLVED;
    prefix_keep_plan(k);
    if (prefix_finds_equilibrium(k, k->guesses, PREFIX_NEARLY_RIGID)) return PREFIX_EQUILIBRIUM;
    return prefix_finds_equilibrium(k, k->guesses, 1) ? PREFIX_EQUILIBRIUM : PREFIX_FALLBACK;
}

/* Plan from the estimate and the integrals. */
static inline void prefix_replan(prefix_state *s, const prefix_real *state, const prefix_real *reference)
{
    prefix_real *augmented = s->work.augmented, *change = augmented + PREFIX_STATES + PREFIX_INTEGRALS;
    int i;

    prefix_copy(PREFIX_STATES + PREFIX_INTEGRALS, state, augmented);
    for (i = 0; i < PREFIX_STATES; i++) {
        augmented[i] -= reference[i];
        change[i] = reference[i] - prefix_target[i];
    }
    prefix_copy(PREFIX_RATES * PREFIX_INPUTS, s->last_input, change + PREFIX_STATES);
    augmented[PREFIX_SITUATION - 1] = 1;
    s->work.pivots_left = PREFIX_MAX_PIVOTS;
    s->status = prefix_search(&s->work);
    s->pivots = PREFIX_MAX_PIVOTS - s->work.pivots_left;
}

/* Move the plan on by one step. Each guessed row comes nearer, and what binds at the end likely goes on. */
static inline void prefix_shift_plan(prefix_workspace *k)
{
    int count = 0, i;

    if (k->age < PREFIX_LOOKAHEAD) {
        const prefix_real *correction = k->plan + k->age * PREFIX_VIRTUAL_INPUTS;
        for (i = 0; i < PREFIX_SITUATION; i++) {
            k->augmented[i] = prefix_dot(PREFIX_SITUATION, prefix_transition[i], k->expected)
                + prefix_dot(PREFIX_VIRTUAL_INPUTS, prefix_to_next[i], correction);
        }
        prefix_copy(PREFIX_SITUATION, k->augmented, k->expected);
        k->age++;
    }
    for (i = 0; i < k->guesses; i++) k->held[i] = k->guess[i];
    for (i = 0; i < k->guesses; i++) {
        if (k->held[i] >= PREFIX_SIDES) k->guess[count++] = k->held[i] - PREFIX_SIDES;
    }
    for (i = 0; i < k->guesses && count < PREFIX_MAX_ACTIVE; i++) {
        if (k->held[i] >= PREFIX_ROWS - PREFIX_SIDES) k->guess[count++] = k->held[i];
    }
    k->guesses = count;
}

/* With a new plan, u is the command plus the first correction. Else it is the next input of the last good
 * plan, or the command if that has no step left. It is cut to the rate limits, and then to the limits. */
static inline void prefix_apply_plan(prefix_state *s, const prefix_real *command, prefix_real *u)
{
    prefix_workspace *k = &s->work;
    int i;

    for (i = 0; i < PREFIX_INPUTS; i++) {
        prefix_real wanted = command[i], last = s->last_input[i];
        if (k->age < PREFIX_LOOKAHEAD) {
            const prefix_real *correction = k->plan + k->age * PREFIX_VIRTUAL_INPUTS;
            if (k->age > 0) wanted = prefix_dot(PREFIX_SITUATION, prefix_inputs[i], k->expected);
            wanted += prefix_dot(PREFIX_VIRTUAL_INPUTS, prefix_to_physical[i], correction);
        }
        if (!prefix_is_finite(1, &wanted)) wanted = last;
        if (wanted - last < prefix_largest_fall[i]) wanted = last + prefix_largest_fall[i];
        if (wanted - last > prefix_largest_rise[i]) wanted = last + prefix_largest_rise[i];
        u[i] = wanted;
    }
    prefix_limit(u, u);
    prefix_shift_plan(k);
}
