"""What the header's user calls: the state struct, `init`, and the step from measurements to inputs."""

from string import Template

from diffgame_cli.output.export.c_names import placeholders
from diffgame_cli.output.export.deployable import Deployable

_STRUCT = Template("""\
typedef struct {
    /* To read after an update. Writing to these changes nothing. */
    ${p}_real estimate[${P}_STATES]; /* the plant's state, as the gain saw it */
$fields} ${p}_state;

static inline void ${p}_copy(int count, const ${p}_real *from, ${p}_real *to)
{
    int i;

    for (i = 0; i < count; i++) to[i] = from[i];
}

""")
_INTEGRAL_FIELD = """\
    ${p}_real integral[${P}_INTEGRALS]; /* of the errors from the reference */
"""
_CLOCK_FIELDS = """\
    unsigned long late; /* how many calls came more than 2 * ${P}_MAX_PERIOD after the one before */
    /* The last call, if there was one. */
    ${p}_real time;
    int started;
"""
_MEMORY_FIELDS = """\
    /* The controller's working values. The first are its memory. */
    ${p}_real signals[${P}_MEMORY + ${P}_SENSORS + ${P}_STATES + 1 + 2 * ${P}_INPUTS];
    ${p}_real carry[${P}_MEMORY];
"""

_STATIC = Template("""\
static inline void ${p}_init(${p}_state *s)
{
    int i;

    for (i = 0; i < ${P}_STATES; i++) s->estimate[i] = 0;
}

/* From the measurements y to the inputs u, toward a reference for the plant's states. */
static inline void ${p}_update_to(
    ${p}_state *s, ${p}_real t, const ${p}_real *y, const ${p}_real *reference, ${p}_real *u)
{
    ${p}_copy(${P}_STATES, y, s->estimate);
    ${p}_track(t, s->estimate, reference, u);
}
""")

_DYNAMIC = Template("""\
static inline void ${p}_init(${p}_state *s)
{
    int i;

    for (i = 0; i < ${P}_AT_CUT + ${P}_INPUTS; i++) s->signals[i] = 0;
    for (i = 0; i < ${P}_MEMORY; i++) s->carry[i] = 0;
    ${p}_copy(${P}_MEMORY, ${p}_start, s->signals);
    s->signals[${P}_AT_ONE] = 1;
    for (i = 0; i < ${P}_STATES; i++) s->estimate[i] = $first_estimate;
$clear}

/* From the measurements y to the inputs u, toward a reference for the plant's states. */
static inline void ${p}_update_to(
    ${p}_state *s, ${p}_real t, const ${p}_real *y, const ${p}_real *reference, ${p}_real *u)
{
    ${p}_real known[${P}_STATES + ${P}_INTEGRALS], command[${P}_INPUTS];
    int i;

    ${p}_copy(${P}_SENSORS, y, s->signals + ${P}_AT_Y);
$catch_up    ${p}_copy(${P}_STATES, reference, s->signals + ${P}_AT_REFERENCE);
    ${p}_get_known(s, known);
    ${p}_copy(${P}_STATES, known, s->estimate);
$show_integrals
    ${p}_command(t, known, reference, command);
    ${p}_limit(command, u);

    /* The observer follows the input as it is applied. What the limits cut off unwinds the integrals. */
    ${p}_copy(${P}_INPUTS, u, s->signals + ${P}_AT_U);
    for (i = 0; i < ${P}_INPUTS; i++) s->signals[${P}_AT_CUT + i] = u[i] - command[i];
$advance}
""")
_CLEAR_INTEGRALS = "    for (i = 0; i < ${P}_INTEGRALS; i++) s->integral[i] = 0;\n"
_CLEAR_CLOCK = "    s->late = 0;\n    s->time = 0;\n    s->started = 0;\n"
_SHOW_INTEGRALS = "    ${p}_copy(${P}_INTEGRALS, known + ${P}_STATES, s->integral);\n"

_UPDATE = Template("""
/* The same, toward the spec's own target. */
static inline void ${p}_update(${p}_state *s, ${p}_real t, const ${p}_real *y, ${p}_real *u)
{
    ${p}_real reference[${P}_STATES];

    ${p}_target_at(t, reference);
    ${p}_update_to(s, t, y, reference, u);
}

""")


def struct(controller: Deployable) -> str:
    fields = (
        _only_if(controller.integrals, _INTEGRAL_FIELD, controller)
        + _only_if(controller.keeps_time, _CLOCK_FIELDS, controller)
        + _only_if(controller.dynamics.size, _MEMORY_FIELDS, controller)
    )
    return _STRUCT.substitute(placeholders(controller.study.name), fields=fields)


def functions(controller: Deployable) -> str:
    names = placeholders(controller.study.name)
    if not controller.dynamics.size:
        return _STATIC.substitute(names) + _UPDATE.substitute(names)
    clear_integrals = _only_if(controller.integrals, _CLEAR_INTEGRALS, controller)
    text = _DYNAMIC.substitute(
        names,
        first_estimate="s->signals[i]" if controller.has_observer else "0",
        clear=clear_integrals + _only_if(controller.keeps_time, _CLEAR_CLOCK, controller),
        catch_up=_only_if(controller.keeps_time, "    ${p}_catch_up(s, t);\n", controller),
        show_integrals=_only_if(controller.integrals, _SHOW_INTEGRALS, controller),
        advance=_only_if(controller.dt, "    ${p}_advance(s);\n", controller),
    )
    return text + _UPDATE.substitute(names)


def _only_if(condition: object, lines: str, controller: Deployable) -> str:
    return Template(lines).substitute(placeholders(controller.study.name)) if condition else ""
