"""The header's control law: from the known state to the inputs. It keeps nothing between calls."""

from string import Template

from diffgame_cli.export.c_names import placeholders
from diffgame_cli.export.c_numbers import DOUBLE
from diffgame_cli.export.deployable import Deployable

_LAW = Template("""\
static const ${p}_real ${p}_target[${P}_STATES] = $target;
static const ${p}_real ${p}_feedforward[${P}_INPUTS] = $feedforward;
static const ${p}_real ${p}_lower[${P}_INPUTS] = $lower;
static const ${p}_real ${p}_upper[${P}_INPUTS] = $upper;
/* How the feedforward changes with the reference. */
static const ${p}_real ${p}_F[${P}_INPUTS][${P}_STATES] = $F;
/* Between two edges in time, the gain is a sum of Chebyshev polynomials. A constant gain is one term. */
static const ${p}_real ${p}_edges[${P}_PIECES + 1] = $edges;
static const ${p}_real ${p}_K[${P}_PIECES][${P}_TERMS][${P}_INPUTS][${P}_STATES + ${P}_INTEGRALS] = $K;
$schedules
/* The piece that holds the time t, and the Chebyshev polynomials there. */
static inline int ${p}_basis(${p}_real t, ${p}_real *basis)
{
    ${p}_real s;
    int piece = 0, last = ${P}_PIECES - 1, k;

    while (piece < last) {
        int middle = (piece + last + 1) / 2;
        /* The nudge keeps k * dt in step k whichever way it was rounded. */
        if ($nudged_time >= ${p}_edges[middle]) piece = middle; else last = middle - 1;
    }
    s = 2 * (t - ${p}_edges[piece]) / (${p}_edges[piece + 1] - ${p}_edges[piece]) - 1;
    basis[0] = 1;
    basis[1] = s < -1 ? -1 : s > 1 ? 1 : s;
    for (k = 2; k < ${P}_TERMS; k++) basis[k] = 2 * basis[1] * basis[k - 1] - basis[k - 2];
    return piece;
}

/* The spec's own target at the time t. */
static inline void ${p}_target_at(${p}_real t, ${p}_real *reference)
{
$find_target_piece
    for (j = 0; j < ${P}_STATES; j++) {
        $get_own_target
        reference[j] = target;
    }
}

/* command = feedforward + F (reference - target) - K(t) [x - reference; integrals], before the limits.
 * `known` holds x, and then any integrals. */
static inline void ${p}_command(
    ${p}_real t, const ${p}_real *known, const ${p}_real *reference, ${p}_real *command)
{
    ${p}_real basis[${P}_TERMS + 1];
    int piece = ${p}_basis(t, basis), i, j, k;

    for (i = 0; i < ${P}_INPUTS; i++) {
        $get_feedforward
        ${p}_real sum = feedforward;
        for (j = 0; j < ${P}_STATES; j++) {
            $get_F
            $get_target
            $get_K
            sum += F * (reference[j] - target) - K * (known[j] - reference[j]);
        }
$integral_action        command[i] = sum;
    }
}

/* u is the command, within the limits. */
static inline void ${p}_limit(const ${p}_real *command, ${p}_real *u)
{
    int i;

    for (i = 0; i < ${P}_INPUTS; i++) {
        ${p}_real wanted = command[i];
        u[i] = wanted < ${p}_lower[i] ? ${p}_lower[i] : wanted > ${p}_upper[i] ? ${p}_upper[i] : wanted;
    }
}

$state_feedback
""")

_INTEGRAL_ACTION = Template("""\
        for (j = ${P}_STATES; j < ${P}_STATES + ${P}_INTEGRALS; j++) {
            $get_K
            sum -= K * known[j];
        }
""")

_STATE_FEEDBACK = Template("""\
/* State feedback, for a caller who knows the whole state x. */
static inline void ${p}_track(${p}_real t, const ${p}_real *x, const ${p}_real *reference, ${p}_real *u)
{
    ${p}_command(t, x, reference, u);
    ${p}_limit(u, u);
}

/* The same, toward the spec's own target. */
static inline void ${p}_step(${p}_real t, const ${p}_real *x, ${p}_real *u)
{
    ${p}_real reference[${P}_STATES];

    ${p}_target_at(t, reference);
    ${p}_track(t, x, reference, u);
}
""")

_NO_STATE_FEEDBACK = Template("""\
/* These two have nowhere to keep $memory, so a call of either does not compile. */
#define ${p}_step ${reason}_${p}_update[0]
#define ${p}_track ${reason}_${p}_update_to[0]
""")

_NO_PIECE = Template("""\
    int j;

    (void)t;""")
_FIND_PIECE = Template("""\
    ${p}_real basis[${P}_TERMS + 1];
    int piece = ${p}_basis(t, basis), j, k;
""")

# Each part of the law, with the indices of one entry and their sizes.
_PARTS = {"feedforward": "i", "F": "ij", "target": "j", "K": "ij"}
_SIZES = {"i": "INPUTS", "j": "STATES"}


def definitions(controller: Deployable) -> str:
    names = placeholders(controller.study.name)
    prefix = names["p"]
    initialiser = controller.precision.initialiser
    tables = {name: f"{prefix}_{name}_schedule" for name in controller.moving} | {"K": f"{prefix}_K"}
    schedules = ""
    for name, schedule in controller.moving.items():
        sizes = "".join(
            f"[{names['P']}_{size}]" for size in ("PIECES", "TERMS", *map(_SIZES.get, _PARTS[name]))
        )
        schedules += f"/* {name} changes with time too; {prefix}_{name} is its value at t = 0. */\n"
        schedules += (
            f"static const {prefix}_real {tables[name]}{sizes} = {initialiser(schedule.coefficients)};\n"
        )
    lookups = {
        f"get_{name}": _lookup(prefix, name, tables.get(name), indent=8 if name == "feedforward" else 12)
        for name in _PARTS
    }
    return _LAW.substitute(
        names | lookups,
        **{name: initialiser(getattr(controller, name).at(0.0)) for name in ("target", "feedforward", "F")},
        lower=initialiser(controller.lower),
        upper=initialiser(controller.upper),
        edges=initialiser(controller.K.edges),
        K=initialiser(controller.K.coefficients),
        schedules=schedules,
        # A float is too coarse for a relative nudge, so it takes the nearest sample.
        nudged_time="t * (1 + 1e-9)" if controller.precision is DOUBLE else f"t + {names['P']}_DT / 2",
        find_target_piece=(_FIND_PIECE if "target" in tables else _NO_PIECE).substitute(names),
        get_own_target=_lookup(prefix, "target", tables.get("target"), indent=8),
        integral_action=_INTEGRAL_ACTION.substitute(names | lookups) if controller.integrals else "",
        state_feedback=_state_feedback(controller, names),
    )


def _state_feedback(controller: Deployable, names: dict[str, str]) -> str:
    if controller.plan:
        return _NO_STATE_FEEDBACK.substitute(names, memory="a plan", reason="constraints_need")
    if controller.integrals:
        return _NO_STATE_FEEDBACK.substitute(names, memory="the integrals", reason="integral_action_needs")
    return _STATE_FEEDBACK.substitute(names)


def _lookup(prefix: str, name: str, table: str | None, indent: int) -> str:
    """The statements that put one entry into a variable of its name, from its schedule if it has one."""
    entry = "".join(f"[{index}]" for index in _PARTS[name])
    if table is None:
        return f"{prefix}_real {name} = {prefix}_{name}{entry};"
    loop = f"for (k = 0; k < {prefix.upper()}_TERMS; k++) {name} += basis[k] * {table}[piece][k]{entry};"
    return f"{prefix}_real {name} = 0;\n{' ' * indent}{loop}"
