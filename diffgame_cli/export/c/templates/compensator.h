/* The observer and integrators are matrices on one vector of signals,
 *   [memory; y; reference; 1; u; u - command],
 * whose parts start at these places. */
enum {
    PREFIX_AT_Y = PREFIX_MEMORY,
    PREFIX_AT_REFERENCE = PREFIX_AT_Y + PREFIX_SENSORS,
    PREFIX_AT_ONE = PREFIX_AT_REFERENCE + PREFIX_STATES,
    PREFIX_AT_U = PREFIX_AT_ONE + 1,
    PREFIX_AT_CUT = PREFIX_AT_U + PREFIX_INPUTS
};

static const prefix_real prefix_first_memory[PREFIX_MEMORY] = @first_memory@;
#if HAS_INTEGRALS
/* The change of the integrals that lowers the command by one, and their place in the memory. */
static const prefix_real prefix_integral_inverse[PREFIX_INTEGRALS][PREFIX_INPUTS] = @integral_inverse@;
#define PREFIX_AT_INTEGRALS @at_integrals@
#endif

/* Only the entries that are not zero are stored. Those of row i run from first[i] to first[i + 1]. */
/* view is the output matrix, which gives the augmented state: the plant's state and the integrals. */
@view@
/* change gives what one sample adds to the memory, or in continuous time its rate of change. */
@change@
/* settled gives the memory once y and u have been constant for long, with the integrals at zero. */
@settled@
static inline void prefix_multiply(int rows, const long *first, const unsigned short *column,
    const prefix_real *value, const prefix_real *signals, prefix_real *product)
{
    int i;
    long k;

    for (i = 0; i < rows; i++) {
        prefix_real sum = 0;
        for (k = first[i]; k < first[i + 1]; k++) sum += value[k] * signals[column[k]];
        product[i] = sum;
    }
}

static inline void prefix_get_change(const prefix_state *s, prefix_real *change)
{
    prefix_multiply(PREFIX_MEMORY, prefix_change_first, prefix_change_column, prefix_change_value, s->signals, change);
}

/* memory[i] += change. What rounding drops is carried to the next time (Kahan's summation), so that
 * small changes still add up. `volatile` keeps an optimiser from cancelling that. */
static inline void prefix_add(prefix_state *s, int i, prefix_real change)
{
    volatile prefix_real wanted = change + s->carry[i];
    volatile prefix_real sum = s->signals[i] + wanted;
    volatile prefix_real added = sum - s->signals[i];

    s->carry[i] = wanted - added;
    s->signals[i] = sum;
}

#if HAS_CLOCK
/* Move the memory on by h seconds with the other signals held: a Taylor series, in Horner's form. */
static inline void prefix_advance(prefix_state *s, prefix_real h)
{
    prefix_real before[PREFIX_MEMORY], rate[PREFIX_MEMORY];
    int i, order;

    prefix_copy(PREFIX_MEMORY, s->signals, before);
    for (order = @order@; order > 1; order--) {
        prefix_get_change(s, rate);
        for (i = 0; i < PREFIX_MEMORY; i++) s->signals[i] = before[i] + h / (prefix_real)order * rate[i];
    }
    prefix_get_change(s, rate);
    prefix_copy(PREFIX_MEMORY, before, s->signals);
    for (i = 0; i < PREFIX_MEMORY; i++) prefix_add(s, i, h * rate[i]);
}

/* Move it from the last call to the time t, in at most 16 steps. Any time left is dropped. */
static inline void prefix_catch_up(prefix_state *s, prefix_real t)
{
    const prefix_real longest = 2 * PREFIX_MAX_PERIOD;
    prefix_real left = s->started ? t - s->time : 0;
    int steps;

    if (left > longest) s->late++;
    for (steps = 0; steps < 16 && left > 0; steps++) {
        prefix_real h = left < longest ? left : longest;
        prefix_advance(s, h);
        left -= h;
    }
    s->time = t;
    s->started = 1;
}
#else
/* Move the memory on by one sample. */
static inline void prefix_advance(prefix_state *s)
{
    prefix_real change[PREFIX_MEMORY];
    int i;

    prefix_get_change(s, change);
    for (i = 0; i < PREFIX_MEMORY; i++) prefix_add(s, i, change[i]);
}
#endif
