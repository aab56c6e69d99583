/* Forget all but the external signals. */
static inline void prefix_forget(prefix_state *s)
{
    int i;

#if HAS_MEMORY
    for (i = 0; i < PREFIX_AT_CUT + PREFIX_INPUTS; i++) s->signals[i] = 0;
    for (i = 0; i < PREFIX_MEMORY; i++) s->carry[i] = 0;
    prefix_copy(PREFIX_MEMORY, prefix_first_memory, s->signals);
    s->signals[PREFIX_AT_ONE] = 1;
#endif
#if HAS_OBSERVER
    prefix_copy(PREFIX_STATES, s->signals, s->estimate);
#else
    for (i = 0; i < PREFIX_STATES; i++) s->estimate[i] = 0;
#endif
#if HAS_INTEGRALS
    for (i = 0; i < PREFIX_INTEGRALS; i++) s->integral[i] = 0;
#endif
#if HAS_CLOCK
    s->late = 0;
    s->time = 0;
    s->started = 0;
#endif
#if HAS_PLAN
    s->pivots = 0;
    s->work.guesses = 0;
    s->work.age = PREFIX_LOOKAHEAD; /* no step of a plan is left */
#endif
    prefix_limit(prefix_first_input, s->last_input);
    s->status = PREFIX_OK;
    s->is_bumpless = 0;
}

static inline void prefix_init(prefix_state *s)
{
#if HAS_EXTERNALS
    static const prefix_real first_external[PREFIX_EXTERNALS] = @first_external@;

    prefix_copy(PREFIX_EXTERNALS, first_external, s->external);
#endif
    prefix_forget(s);
}

/* After init, start afresh from the present readings y and inputs u, without a bump. An observer starts where
 * it would be after watching them, and integrals start so that the next update returns u. */
static inline prefix_status prefix_start(prefix_state *s, const prefix_real *y, const prefix_real *u)
{
    prefix_real applied[PREFIX_INPUTS];
#if HAS_MEMORY
    prefix_real memory[PREFIX_MEMORY];
#endif

    if (!prefix_is_finite(PREFIX_SENSORS, y) || !prefix_is_finite(PREFIX_INPUTS, u)) return PREFIX_BAD_MEASUREMENT;
    prefix_limit(u, applied); /* u may be s->last_input itself */
    prefix_forget(s);
    prefix_copy(PREFIX_INPUTS, applied, s->last_input);
    s->is_bumpless = 1;
#if HAS_MEMORY
    prefix_copy(PREFIX_SENSORS, y, s->signals + PREFIX_AT_Y);
    prefix_copy(PREFIX_STATES, prefix_target, s->signals + PREFIX_AT_REFERENCE);
    prefix_copy(PREFIX_INPUTS, applied, s->signals + PREFIX_AT_U);
    prefix_multiply(PREFIX_MEMORY,
        prefix_settled_first, prefix_settled_column, prefix_settled_value, s->signals, memory);
    prefix_copy(PREFIX_MEMORY, memory, s->signals);
#endif
#if HAS_OBSERVER
    prefix_copy(PREFIX_STATES, memory, s->estimate);
#else
    prefix_copy(PREFIX_STATES, y, s->estimate);
#endif
    return PREFIX_OK;
}

/* A call with nothing to decide from. The memory stays as it is. */
static inline prefix_status prefix_skip_sample(prefix_state *s, prefix_real *u)
{
#if HAS_PLAN
    s->pivots = 0;
    prefix_apply_plan(s, s->last_input, u);
#else
    prefix_limit(s->last_input, u);
#endif
    prefix_copy(PREFIX_INPUTS, u, s->last_input);
    return s->status = PREFIX_BAD_MEASUREMENT;
}

/* From the measurements y to the inputs u, toward a reference for the plant's states. */
static inline prefix_status prefix_update_to(
    prefix_state *s, prefix_real t, const prefix_real *y, const prefix_real *reference, prefix_real *u)
{
    prefix_real state[PREFIX_STATES + PREFIX_INTEGRALS], command[PREFIX_INPUTS];
#if HAS_MEMORY
    int i;
#endif

    /* Screen the readings. */
    if (!prefix_is_finite(PREFIX_INPUTS, s->last_input)) prefix_limit(prefix_first_input, s->last_input);
    if (!prefix_is_finite(PREFIX_SENSORS, y)) return prefix_skip_sample(s, u);
    if (!prefix_is_finite(PREFIX_STATES, reference)) return prefix_skip_sample(s, u);
#if HAS_EXTERNALS
    if (!prefix_is_finite(PREFIX_EXTERNALS, s->external)) return prefix_skip_sample(s, u);
#endif

    /* Estimate the state. */
#if HAS_MEMORY
    prefix_copy(PREFIX_SENSORS, y, s->signals + PREFIX_AT_Y);
#if HAS_CLOCK
    if (!prefix_is_finite(1, &t)) return prefix_skip_sample(s, u);
    prefix_catch_up(s, t);
#endif
    prefix_copy(PREFIX_STATES, reference, s->signals + PREFIX_AT_REFERENCE);
    prefix_multiply(PREFIX_STATES + PREFIX_INTEGRALS,
        prefix_view_first, prefix_view_column, prefix_view_value, s->signals, state);
#else
    prefix_copy(PREFIX_STATES, y, state);
#endif

    /* Apply the feedforward and the gain. */
    prefix_command(t + PREFIX_HALF_STEP, state, reference, command);
    if (!prefix_is_finite(PREFIX_INPUTS, command)) return prefix_skip_sample(s, u);
#if HAS_INTEGRALS
    if (s->is_bumpless) {
        int j;

        for (i = 0; i < PREFIX_INTEGRALS; i++) {
            for (j = 0; j < PREFIX_INPUTS; j++) {
                state[PREFIX_STATES + i] += prefix_integral_inverse[i][j] * (command[j] - s->last_input[j]);
            }
        }
        prefix_copy(PREFIX_INTEGRALS, state + PREFIX_STATES, s->signals + PREFIX_AT_INTEGRALS);
        prefix_command(t + PREFIX_HALF_STEP, state, reference, command);
    }
    prefix_copy(PREFIX_INTEGRALS, state + PREFIX_STATES, s->integral);
#endif
    prefix_copy(PREFIX_STATES, state, s->estimate);
    s->is_bumpless = 0;

#if HAS_PLAN
    /* Plan, and limit. */
    prefix_replan(s, state, reference);
    prefix_apply_plan(s, command, u);
#else
    prefix_limit(command, u);
    s->status = PREFIX_OK;
#endif
    prefix_copy(PREFIX_INPUTS, u, s->last_input);
#if HAS_MEMORY

    /* The observer follows the input as it is applied. What it lacks of the command unwinds the integrals. */
    prefix_copy(PREFIX_INPUTS, u, s->signals + PREFIX_AT_U);
    for (i = 0; i < PREFIX_INPUTS; i++) s->signals[PREFIX_AT_CUT + i] = u[i] - command[i];
#if !HAS_CLOCK
    prefix_advance(s);
#endif
#endif
    return s->status;
}

/* The same, toward the spec's own target. */
static inline prefix_status prefix_update(prefix_state *s, prefix_real t, const prefix_real *y, prefix_real *u)
{
    prefix_real reference[PREFIX_STATES];

    prefix_target_at(t + PREFIX_HALF_STEP, reference);
#if HAS_COMPUTED_TARGET
    {
@target_statements@
    }
#endif
    return prefix_update_to(s, t, y, reference, u);
}
