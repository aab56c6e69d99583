/* The controller "@title@", written by diffgame @version@.
 *
 *   prefix_state s;
 *   prefix_real y[PREFIX_SENSORS], u[PREFIX_INPUTS];
 *
 *   prefix_init(&s);  once, and to start afresh
 *   prefix_start(&s, y, u);  optional: a bumpless start from the present readings and inputs
 *   status = prefix_update(&s, t, y, u);  @timing@, with t in seconds from the start
 *
@legend@
 *
 * prefix_update steers to the spec's target, and prefix_update_to(&s, t, y, reference, u) to another.
#if HAS_STEP
 * prefix_step(t, x, u) and prefix_track(t, x, reference, u) do so from the whole state x.
#endif
#if HAS_MEMORY
 * Read y just before the call, and hold u as it is until the next one.
#endif
#if HAS_PLAN
 * Each call plans @lookahead@ steps under the constraints, in at most PREFIX_MAX_PIVOTS = @most_pivots@ pivots.
 * If it finds no plan, u is the next input of the last good one. With none left, u is the Nash law, or
 * the last u after a bad measurement. It is always cut to the rate limits, and then to the input limits.
 * On a 64-bit machine the tables take @rom@ bytes of ROM, and a prefix_state takes @ram@ bytes of RAM,
 * so make it static.
#else
 * After a bad measurement u stays as it was, and the next good one carries on.
#endif
#if HAS_CLOCK
 * This design is in continuous time: each call integrates from the last call's t, and the error is in
 * proportion to the period. For a fixed rate, design with system.time: sampled.
#endif
#if HAS_COARSE_CLOCK
 * A float t is too coarse for that period after @clock_range@ s. With an infinite horizon, set t back
 * to 0 before then: that one call integrates nothing.
#endif
 * Do not compile with -ffast-math, which hides a NaN.
 */
#include <float.h>
#if HAS_MATH
#include <math.h>
#endif

typedef @real@ prefix_real;

#if HAS_DOUBLES
#if DBL_MANT_DIG < 53
#if HAS_PLAN
#error "This compiler's double has under 64 bits, and a plan under constraints needs them all. Use a compiler or a processor with a 64-bit double, or export a design without constraints with --precision single"
#else
#error "This compiler's double has under 64 bits, so this header would compute wrongly. Export it again with --precision single"
#endif
#endif
/* This fails if an option such as -fsingle-precision-constant rounds the numbers below. Remove that option. */
typedef char prefix_needs_double_precision_constants[sizeof(1.0) == sizeof(prefix_real) ? 1 : -1];
#else
#if FLT_MANT_DIG < 24
#error "This compiler's float has under 32 bits, so this header would compute wrongly. Choose its option for a 32-bit float"
#endif
#endif

#define PREFIX_SENSORS @sensors@
#define PREFIX_STATES @states@
#define PREFIX_INPUTS @inputs@
#define PREFIX_INTEGRALS @integrals@
#define PREFIX_EXTERNALS @externals@
#define PREFIX_MEMORY @memory@
#define PREFIX_DT @dt@ /* 0 in continuous time */
#if HAS_CLOCK
#define PREFIX_MAX_PERIOD @call_period@ /* between calls */
#endif
#define PREFIX_PIECES @pieces@
#define PREFIX_TERMS @terms@
#define PREFIX_HALF_STEP @half_step@ /* added to t, so that an update takes the nearest sample's gain */
#define PREFIX_LARGEST @largest@ /* a larger reading or command counts as not finite */

#if HAS_EXTERNALS
/* The places in s.external. */
enum {
@external_places@
};

#endif
/* From PREFIX_INFEASIBLE on, the step has failed, and u is the safe input. */
typedef enum {
    PREFIX_OK, /* u is the control law, within the limits */
    PREFIX_FREE = PREFIX_OK,
    PREFIX_EQUILIBRIUM, /* u starts a checked equilibrium under active constraints */
    PREFIX_FALLBACK, /* u starts a checked plan that keeps the constraints, but is not Nash */
    PREFIX_INFEASIBLE, /* it is proven that no inputs keep the hard constraints */
    PREFIX_UNSOLVED, /* the pivots or the room ran out, or no plan passed the check */
    PREFIX_BAD_MEASUREMENT /* y, an external signal, the reference or the command is not finite */
} prefix_status;

#if HAS_PLAN
#include "plan_types.h"

#endif
typedef struct {
    /* To read after an update. Writing to these changes nothing. */
    prefix_real estimate[PREFIX_STATES]; /* the plant's state, as the gain saw it */
#if HAS_INTEGRALS
    prefix_real integral[PREFIX_INTEGRALS]; /* of the errors from the reference */
#endif
#if HAS_EXTERNALS
    /* To write before an update. Each keeps its value until it is written again. */
    prefix_real external[PREFIX_EXTERNALS];
#endif
#if HAS_CLOCK
    unsigned long late; /* how many calls came more than 2 * PREFIX_MAX_PERIOD after the one before */
    /* The last call, if there was one. */
    prefix_real time;
    int started;
#endif
#if HAS_MEMORY
    /* The controller's working values. The first are its memory. */
    prefix_real signals[PREFIX_MEMORY + PREFIX_SENSORS + PREFIX_STATES + 1 + 2 * PREFIX_INPUTS];
    prefix_real carry[PREFIX_MEMORY];
#endif
    /* The last u, from which rate limits count and which a bad measurement holds. */
    prefix_real last_input[PREFIX_INPUTS];
    prefix_status status; /* of the last update */
    int is_bumpless; /* whether the next update is to continue from last_input */
#if HAS_PLAN
    long pivots; /* that the last update took */
    prefix_workspace work;
#endif
} prefix_state;

static inline prefix_real prefix_abs(prefix_real a) { return a < 0 ? -a : a; }
static inline prefix_real prefix_min(prefix_real a, prefix_real b) { return a < b ? a : b; }
static inline prefix_real prefix_max(prefix_real a, prefix_real b) { return a > b ? a : b; }

static inline void prefix_copy(int count, const prefix_real *from, prefix_real *to)
{
    int i;

    for (i = 0; i < count; i++) to[i] = from[i];
}

static inline int prefix_is_finite(int count, const prefix_real *values)
{
    int i;

    for (i = 0; i < count; i++) {
        if (!(prefix_abs(values[i]) < PREFIX_LARGEST)) return 0;
    }
    return 1;
}

#include "law.h"

#if HAS_MEMORY
#include "compensator.h"

#endif
#if HAS_PLAN
#include "plan.h"

#endif
#include "update.h"
