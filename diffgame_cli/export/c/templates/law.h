static const prefix_real prefix_target[PREFIX_STATES] = @target@;
static const prefix_real prefix_feedforward[PREFIX_INPUTS] = @feedforward@;
static const prefix_real prefix_first_input[PREFIX_INPUTS] = @first_input@;
static const prefix_real prefix_lower[PREFIX_INPUTS] = @lower@;
static const prefix_real prefix_upper[PREFIX_INPUTS] = @upper@;
/* How the feedforward changes with the reference. */
static const prefix_real prefix_F[PREFIX_INPUTS][PREFIX_STATES] = @F@;
/* Between two edges in time, the gain is a sum of Chebyshev polynomials. A constant gain is one term. */
static const prefix_real prefix_edges[PREFIX_PIECES + 1L] = @edges@;
static const prefix_real prefix_K[PREFIX_PIECES][PREFIX_TERMS][PREFIX_INPUTS][PREFIX_STATES + PREFIX_INTEGRALS] = @K@;
#if HAS_MOVING_FEEDFORWARD
/* The feedforward changes with time too, and prefix_feedforward is its value at t = 0. */
static const prefix_real prefix_feedforward_schedule[PREFIX_PIECES][PREFIX_TERMS][PREFIX_INPUTS] = @feedforward_schedule@;
#endif
#if HAS_MOVING_F
/* F changes with time too, and prefix_F is its value at t = 0. */
static const prefix_real prefix_F_schedule[PREFIX_PIECES][PREFIX_TERMS][PREFIX_INPUTS][PREFIX_STATES] = @F_schedule@;
#endif
#if HAS_MOVING_TARGET
/* The target changes with time too, and prefix_target is its value at t = 0. */
static const prefix_real prefix_target_schedule[PREFIX_PIECES][PREFIX_TERMS][PREFIX_STATES] = @target_schedule@;
#endif

/* The piece that holds the time t, and the Chebyshev polynomials there. */
static inline long prefix_basis(prefix_real t, prefix_real *basis)
{
    prefix_real s;
    long piece = 0, last = PREFIX_PIECES - 1; /* an int may have only 16 bits */
    int k;

    while (piece < last) {
        long middle = (piece + last + 1) / 2;
#if HAS_DOUBLES
        /* The nudge keeps k * dt in step k whichever way it was rounded. */
        if (t * (1 + 1e-9) >= prefix_edges[middle]) piece = middle; else last = middle - 1;
#else
        /* A float is too coarse to tell when a step begins, so this takes the nearest sample. */
        if (t + PREFIX_DT / 2 >= prefix_edges[middle]) piece = middle; else last = middle - 1;
#endif
    }
    s = 2 * (t - prefix_edges[piece]) / (prefix_edges[piece + 1] - prefix_edges[piece]) - 1;
    basis[0] = 1;
    basis[1] = s < -1 ? -1 : s > 1 ? 1 : s;
    for (k = 2; k < PREFIX_TERMS; k++) basis[k] = 2 * basis[1] * basis[k - 1] - basis[k - 2];
    return piece;
}

/* The spec's own target at the time t. */
static inline void prefix_target_at(prefix_real t, prefix_real *reference)
{
#if HAS_MOVING_TARGET
    prefix_real basis[PREFIX_TERMS + 1];
    long piece = prefix_basis(t, basis);
    int j, k;

    for (j = 0; j < PREFIX_STATES; j++) {
        reference[j] = 0;
        for (k = 0; k < PREFIX_TERMS; k++) reference[j] += basis[k] * prefix_target_schedule[piece][k][j];
    }
#else
    (void)t;
    prefix_copy(PREFIX_STATES, prefix_target, reference);
#endif
}

/* command = feedforward + F (reference - target) - K(t) [x - reference; integrals], before the limits.
 * The augmented `state` holds x, and then any integrals. */
static inline void prefix_command(
    prefix_real t, const prefix_real *state, const prefix_real *reference, prefix_real *command)
{
    prefix_real basis[PREFIX_TERMS + 1], target[PREFIX_STATES];
    long piece = prefix_basis(t, basis);
    int i, j, k;

    prefix_target_at(t, target);
    for (i = 0; i < PREFIX_INPUTS; i++) {
#if HAS_MOVING_FEEDFORWARD
        prefix_real sum = 0;
        for (k = 0; k < PREFIX_TERMS; k++) sum += basis[k] * prefix_feedforward_schedule[piece][k][i];
#else
        prefix_real sum = prefix_feedforward[i];
#endif
        for (j = 0; j < PREFIX_STATES; j++) {
#if HAS_MOVING_F
            prefix_real K = 0, F = 0;
            for (k = 0; k < PREFIX_TERMS; k++) F += basis[k] * prefix_F_schedule[piece][k][i][j];
#else
            prefix_real K = 0, F = prefix_F[i][j];
#endif
            for (k = 0; k < PREFIX_TERMS; k++) K += basis[k] * prefix_K[piece][k][i][j];
            sum += F * (reference[j] - target[j]) - K * (state[j] - reference[j]);
        }
#if HAS_INTEGRALS
        for (j = PREFIX_STATES; j < PREFIX_STATES + PREFIX_INTEGRALS; j++) {
            prefix_real K = 0;
            for (k = 0; k < PREFIX_TERMS; k++) K += basis[k] * prefix_K[piece][k][i][j];
            sum -= K * state[j];
        }
#endif
        command[i] = sum;
    }
}

/* u is the command, within the limits. */
static inline void prefix_limit(const prefix_real *command, prefix_real *u)
{
    int i;

    for (i = 0; i < PREFIX_INPUTS; i++) {
        prefix_real wanted = command[i];
        u[i] = wanted < prefix_lower[i] ? prefix_lower[i] : wanted > prefix_upper[i] ? prefix_upper[i] : wanted;
    }
}

#if HAS_TRACK
/* State feedback, for a caller who knows the whole state x. It does not screen x. */
static inline void prefix_track(prefix_real t, const prefix_real *x, const prefix_real *reference, prefix_real *u)
{
    prefix_command(t, x, reference, u);
    prefix_limit(u, u);
}
#else
/* This has nowhere to keep the controller's memory, so a call of it does not compile. */
#define prefix_track @reason@_prefix_update_to[0]
#endif

#if HAS_STEP
/* The same, toward the spec's own target. */
static inline void prefix_step(prefix_real t, const prefix_real *x, prefix_real *u)
{
    prefix_real reference[PREFIX_STATES];

    prefix_target_at(t, reference);
    prefix_track(t, x, reference, u);
}
#else
/* This has no prefix_state to read or to keep, so a call of it does not compile. */
#define prefix_step @reason@_prefix_update[0]
#endif
