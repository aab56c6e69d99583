"""One sample of a constrained header: the search for a plan, its check, and the input that follows."""

from string import Template

from diffgame_cli.export import c_lemke, c_plan_algebra
from diffgame_cli.export.c_names import placeholders
from diffgame_cli.export.deployable import Deployable

_CHECKS = Template("""\
#define ${P}_ROUNDING 1e-4 /* where the law alone breaks a rule by over 1 / this, the tolerance grows too */
#define ${P}_CANCELLED 1e-7 /* of its terms: what may be left of a sum of rules that are in conflict */

static inline int ${p}_is_finite(int count, const ${p}_real *values)
{
    int i;

    for (i = 0; i < count; i++) {
        if (!(${p}_abs(values[i]) < ${P}_HUGE)) return 0;
    }
    return 1;
}

/* Whether the corrections and z meet the conditions. It takes C, G and the forces themselves, and so trusts
 * neither the response nor the inverse. Each test is written so that a NaN fails it. */
static inline int ${p}_is_certified(${p}_workspace *k, const ${p}_conditions *game)
{
    ${p}_real largest = 0, scale = 1;
    int b, i;

    /* The rules and complementarity. */
    for (i = 0; i < ${P}_ROWS; i++) {
        k->w[i] = k->free_slack[i] - ${p}_used(i, k->corrections);
        scale = ${p}_max(scale, -${P}_ROUNDING * k->free_slack[i]);
    }
    for (b = 0; b < k->count; b++) {
        i = k->basic[b];
        if (i != ${P}_T) k->w[i] = -${p}_abs(k->w[i] + ${p}_compliance[i % ${P}_SIDES] * k->z[b]);
    }
    for (i = 0; i < ${P}_ROWS; i++) {
        if (!(k->w[i] >= -${P}_TOLERANCE * scale)) return 0;
    }

    /* Stationarity, and the signs of the multipliers. */
    for (i = 0; i < ${P}_CORRECTIONS; i++) {
        int input = i % ${P}_VIRTUAL_INPUTS, first = i - input, left = ${P}_CORRECTIONS - first;
        int width = left < game->width ? left : game->width;
        k->gradient[i] = ${p}_dot(width, game->G + (long)input * game->width, k->corrections + first);
        largest = ${p}_max(largest, ${p}_abs(k->gradient[i]) * game->units[input]);
    }
    ${p}_add_rows(k, game->forces, k->count, k->z, k->gradient);
    for (i = 0; i < ${P}_CORRECTIONS; i++) {
        ${p}_real imbalance = ${p}_abs(k->gradient[i]) * game->units[i % ${P}_VIRTUAL_INPUTS];
        if (!(imbalance <= ${P}_TOLERANCE * largest)) return 0;
    }
    for (b = 0; b < k->count; b++) {
        i = k->basic[b];
        if (i != ${P}_T && !(k->z[b] * ${p}_size(game, i) >= -${P}_TOLERANCE * largest)) return 0;
    }
    return largest < ${P}_HUGE;
}

/* Whether the ray gives a positive sum of hard rules that is broken whatever the corrections (Farkas). */
static inline int ${p}_is_conflict(${p}_workspace *k)
{
    ${p}_real *sum = k->corrections, *terms = k->gradient, slack = 0, largest = 0;
    int b, i;

    ${p}_zero(${P}_CORRECTIONS, sum);
    ${p}_zero(${P}_CORRECTIONS, terms);
    for (b = 0; b < k->count; b++) {
        int row = k->basic[b];
        ${p}_real weight = ${p}_max(k->dz[b], 0);
        if (row == ${P}_T || ${p}_compliance[row % ${P}_SIDES] > 0) continue;
        for (i = 0; i < row / ${P}_SIDES; i++) weight *= ${P}_DISCOUNT;
        slack += weight * k->free_slack[row];
        for (i = 0; i < ${p}_reach(row); i++) {
            ${p}_real term = weight * ${p}_sign[row % ${P}_SIDES] * ${p}_row(${p}_C, row)[i];
            sum[i] += term;
            terms[i] += ${p}_abs(term);
            largest = ${p}_max(largest, terms[i]);
        }
    }
    for (i = 0; i < ${P}_CORRECTIONS; i++) {
        if (!(${p}_abs(sum[i]) <= ${P}_CANCELLED * (terms[i] + ${P}_CANCELLED * largest))) return 0;
    }
    return slack < 0;
}

""")

_SEARCH = Template("""\
#define ${P}_NEARLY_RIGID 1e-6 /* a path from a plan that keeps the rules should go on keeping them */

/* Make the corrections the last good plan, and its basic rows the guess. */
static inline void ${p}_keep_plan(${p}_workspace *k)
{
    int b;

    ${p}_copy(${P}_CORRECTIONS, k->corrections, k->plan);
    ${p}_copy(${P}_SITUATION, k->situation, k->expected);
    k->age = 0;
    k->guesses = 0;
    for (b = 0; b < k->count && k->guesses < ${P}_MAX_ACTIVE; b++) {
        if (k->basic[b] != ${P}_T) k->guess[k->guesses++] = k->basic[b];
    }
}

static inline int ${p}_finds_equilibrium(${p}_workspace *k, int guesses, ${p}_real softness)
{
    if (${p}_lemke(k, &${p}_game, guesses, softness) != ${P}_AT_END) return 0;
    if (!${p}_is_certified(k, &${p}_game)) return 0;
    ${p}_keep_plan(k);
    return 1;
}

/* From the situation to a new plan, if one is found. */
static inline ${p}_status ${p}_search(${p}_workspace *k)
{
    ${p}_real worst = 0;
    ${p}_ending ending;
    int row;

    for (row = 0; row < ${P}_ROWS; row++) {
        int side = row % ${P}_SIDES;
        const ${p}_real *of_situation = ${p}_free[row / ${P}_SIDES][${p}_direction[side]];
        ${p}_real slack = ${p}_dot(${P}_SITUATION, of_situation, k->situation);
        k->free_slack[row] = ${p}_offset[side] + ${p}_sign[side] * slack;
        worst = ${p}_max(worst, -k->free_slack[row]);
    }
    if (!${p}_is_finite(${P}_ROWS, k->free_slack)) return ${P}_UNSOLVED;
    if (worst <= ${P}_TOLERANCE / 100) {
        ${p}_zero(${P}_CORRECTIONS, k->corrections);
        k->count = 0;
        ${p}_keep_plan(k);
        return ${P}_FREE;
    }
    if (k->guesses && ${p}_finds_equilibrium(k, k->guesses, 1)) return ${P}_EQUILIBRIUM;
    if (${p}_finds_equilibrium(k, 0, 1)) return ${P}_EQUILIBRIUM;

    /* The least corrections are a convex problem, so they tell whether the rules can be kept. */
    ending = ${p}_lemke(k, &${p}_least, 0, 1);
    if (ending == ${P}_ON_RAY && ${p}_is_conflict(k)) return ${P}_INFEASIBLE;
    if (ending != ${P}_AT_END || !${p}_is_certified(k, &${p}_least)) return ${P}_UNSOLVED;
    ${p}_keep_plan(k);
    if (${p}_finds_equilibrium(k, k->guesses, ${P}_NEARLY_RIGID)) return ${P}_EQUILIBRIUM;
    return ${p}_finds_equilibrium(k, k->guesses, 1) ? ${P}_EQUILIBRIUM : ${P}_FALLBACK;
}

/* Plan from the known state and integrals. */
static inline void ${p}_replan(${p}_state *s, const ${p}_real *known, const ${p}_real *reference)
{
    ${p}_real *situation = s->work.situation, *change = situation + ${P}_STATES + ${P}_INTEGRALS;
    int i;

    ${p}_copy(${P}_STATES + ${P}_INTEGRALS, known, situation);
    for (i = 0; i < ${P}_STATES; i++) {
        situation[i] -= reference[i];
        change[i] = reference[i] - ${p}_target[i];
    }
    ${p}_copy(${P}_RATES * ${P}_INPUTS, s->last_input, change + ${P}_STATES);
    situation[${P}_SITUATION - 1] = 1;
    s->work.pivots_left = ${P}_MAX_PIVOTS;
    s->status = ${p}_search(&s->work);
    s->pivots = ${P}_MAX_PIVOTS - s->work.pivots_left;
}

/* Move the plan on by one step. Each guessed row comes nearer, and what binds at the end likely goes on. */
static inline void ${p}_shift_plan(${p}_workspace *k)
{
    int count = 0, i;

    if (k->age < ${P}_LOOKAHEAD) {
        const ${p}_real *correction = k->plan + k->age * ${P}_VIRTUAL_INPUTS;
        for (i = 0; i < ${P}_SITUATION; i++) {
            k->situation[i] = ${p}_dot(${P}_SITUATION, ${p}_transition[i], k->expected)
                + ${p}_dot(${P}_VIRTUAL_INPUTS, ${p}_to_next[i], correction);
        }
        ${p}_copy(${P}_SITUATION, k->situation, k->expected);
        k->age++;
    }
    for (i = 0; i < k->guesses; i++) k->held[i] = k->guess[i];
    for (i = 0; i < k->guesses; i++) {
        if (k->held[i] >= ${P}_SIDES) k->guess[count++] = k->held[i] - ${P}_SIDES;
    }
    for (i = 0; i < k->guesses && count < ${P}_MAX_ACTIVE; i++) {
        if (k->held[i] >= ${P}_ROWS - ${P}_SIDES) k->guess[count++] = k->held[i];
    }
    k->guesses = count;
}

/* With a new plan, u is the command plus the first correction. Else it is the next input of the last good
 * plan, or the command if that has no step left. It is cut to the rate limits, and then to the limits. */
static inline void ${p}_apply_plan(${p}_state *s, const ${p}_real *command, ${p}_real *u)
{
    ${p}_workspace *k = &s->work;
    int i;

    for (i = 0; i < ${P}_INPUTS; i++) {
        ${p}_real wanted = command[i], last = s->last_input[i];
        if (k->age < ${P}_LOOKAHEAD) {
            const ${p}_real *correction = k->plan + k->age * ${P}_VIRTUAL_INPUTS;
            if (k->age > 0) wanted = ${p}_dot(${P}_SITUATION, ${p}_inputs[i], k->expected);
            wanted += ${p}_dot(${P}_VIRTUAL_INPUTS, ${p}_to_physical[i], correction);
        }
        if (!${p}_is_finite(1, &wanted)) wanted = last;
        if (wanted - last < ${p}_largest_fall[i]) wanted = last + ${p}_largest_fall[i];
        if (wanted - last > ${p}_largest_rise[i]) wanted = last + ${p}_largest_rise[i];
        u[i] = wanted;
    }
    ${p}_limit(u, u);
    ${p}_copy(${P}_INPUTS, u, s->last_input);
    ${p}_shift_plan(k);
}

/* A call with nothing to plan from. The last input stands in for the command. */
static inline ${p}_status ${p}_skip_sample(${p}_state *s, ${p}_real *u)
{
    s->status = ${P}_BAD_MEASUREMENT;
    s->pivots = 0;
    ${p}_apply_plan(s, s->last_input, u);
    return s->status;
}

""")


def types(controller: Deployable) -> str:
    tables = controller.plan_tables
    return tables.types(placeholders(controller.study.name)) if tables else ""


def definitions(controller: Deployable) -> str:
    tables = controller.plan_tables
    if tables is None:
        return ""
    names = placeholders(controller.study.name)
    code = (part.substitute(names) for part in (c_plan_algebra.ALGEBRA, c_lemke.PATH, _CHECKS, _SEARCH))
    return tables.definitions(names) + "".join(code)
