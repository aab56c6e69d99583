"""What the header's user calls: the state struct, `init`, and the step from measurements to inputs."""

from string import Template

from diffgame_cli.export.c_names import placeholders
from diffgame_cli.export.deployable import Deployable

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
_PLAN_FIELDS = """\
    /* The last u. Set it after init for a bumpless start, or if the actuator applied something else. */
    ${p}_real last_input[${P}_INPUTS];
    /* To read: the result of the last update, and the pivots that it took. */
    long pivots;
    ${p}_status status;
    ${p}_workspace work;
"""

_INIT = Template("""\
static inline void ${p}_init(${p}_state *s)
{
    int i;

$clear_memory    for (i = 0; i < ${P}_STATES; i++) s->estimate[i] = $first_estimate;
$clear}

""")
_CLEAR_MEMORY = """\
    for (i = 0; i < ${P}_AT_CUT + ${P}_INPUTS; i++) s->signals[i] = 0;
    for (i = 0; i < ${P}_MEMORY; i++) s->carry[i] = 0;
    ${p}_copy(${P}_MEMORY, ${p}_start, s->signals);
    s->signals[${P}_AT_ONE] = 1;
"""
_CLEAR_INTEGRALS = "    for (i = 0; i < ${P}_INTEGRALS; i++) s->integral[i] = 0;\n"
_CLEAR_CLOCK = "    s->late = 0;\n    s->time = 0;\n    s->started = 0;\n"
_CLEAR_PLAN = """\
    ${p}_copy(${P}_INPUTS, ${p}_first_input, s->last_input);
    s->pivots = 0;
    s->status = ${P}_FREE;
    s->work.guesses = 0;
    s->work.age = ${P}_LOOKAHEAD; /* no step of a plan is left */
"""

_UPDATES = Template("""\
/* From the measurements y to the inputs u, toward a reference for the plant's states. */
static inline $result ${p}_update_to(
    ${p}_state *s, ${p}_real t, const ${p}_real *y, const ${p}_real *reference, ${p}_real *u)
{
    ${p}_real known[${P}_STATES + ${P}_INTEGRALS], command[${P}_INPUTS];
$counter
$screen$observe    ${p}_copy(${P}_STATES, known, s->estimate);
$show_integrals
    ${p}_command(t, known, reference, command);
$choose$remember$report}

/* The same, toward the spec's own target. */
static inline $result ${p}_update(${p}_state *s, ${p}_real t, const ${p}_real *y, ${p}_real *u)
{
    ${p}_real reference[${P}_STATES];

    ${p}_target_at(t, reference);
    $hand_back${p}_update_to(s, t, y, reference, u);
}

""")
_SCREEN = """\
    if (!${p}_is_finite(${P}_INPUTS, s->last_input)) ${p}_copy(${P}_INPUTS, ${p}_first_input, s->last_input);
    if (!${p}_is_finite(${P}_SENSORS, y)) return ${p}_skip_sample(s, u);
    if (!${p}_is_finite(${P}_STATES, reference)) return ${p}_skip_sample(s, u);

"""
_READ_STATE = "    ${p}_copy(${P}_STATES, y, known);\n"
_READ_SENSORS = "    ${p}_copy(${P}_SENSORS, y, s->signals + ${P}_AT_Y);\n"
_CATCH_UP = "    ${p}_catch_up(s, t);\n"
_OBSERVE = """\
    ${p}_copy(${P}_STATES, reference, s->signals + ${P}_AT_REFERENCE);
    ${p}_get_known(s, known);
"""
_SHOW_INTEGRALS = "    ${p}_copy(${P}_INTEGRALS, known + ${P}_STATES, s->integral);\n"
_CLIP = "    ${p}_limit(command, u);\n"
_PLAN = """\
    if (!${p}_is_finite(${P}_INPUTS, command)) return ${p}_skip_sample(s, u);
    ${p}_replan(s, known, reference);
    ${p}_apply_plan(s, command, u);
"""
_REMEMBER = """
    /* The observer follows the input as it is applied. What it lacks of the command unwinds the integrals. */
    ${p}_copy(${P}_INPUTS, u, s->signals + ${P}_AT_U);
    for (i = 0; i < ${P}_INPUTS; i++) s->signals[${P}_AT_CUT + i] = u[i] - command[i];
"""
_ADVANCE = "    ${p}_advance(s);\n"


def struct(controller: Deployable) -> str:
    fields = (
        _only_if(controller.integrals, _INTEGRAL_FIELD)
        + _only_if(controller.keeps_time, _CLOCK_FIELDS)
        + _only_if(controller.dynamics.size, _MEMORY_FIELDS)
        + _only_if(controller.plan, _PLAN_FIELDS)
    )
    return _filled(_STRUCT, controller, fields=fields)


def functions(controller: Deployable) -> str:
    has_memory, plan = controller.dynamics.size > 0, controller.plan
    init = _filled(
        _INIT,
        controller,
        clear_memory=_only_if(has_memory, _CLEAR_MEMORY),
        first_estimate="s->signals[i]" if controller.has_observer else "0",
        clear=_only_if(controller.integrals, _CLEAR_INTEGRALS)
        + _only_if(controller.keeps_time, _CLEAR_CLOCK)
        + _only_if(plan, _CLEAR_PLAN),
    )
    observe = _READ_SENSORS + _only_if(controller.keeps_time, _CATCH_UP) + _OBSERVE
    return init + _filled(
        _UPDATES,
        controller,
        result="${p}_status" if plan else "void",
        counter=_only_if(has_memory, "    int i;\n"),
        screen=_only_if(plan, _SCREEN),
        observe=observe if has_memory else _READ_STATE,
        show_integrals=_only_if(controller.integrals, _SHOW_INTEGRALS),
        choose=_PLAN if plan else _CLIP,
        remember=_only_if(has_memory, _REMEMBER + _only_if(controller.dt, _ADVANCE)),
        report=_only_if(plan, "    return s->status;\n"),
        hand_back=_only_if(plan, "return "),
    )


def _only_if(condition: object, lines: str) -> str:
    return lines if condition else ""


def _filled(template: Template, controller: Deployable, **parts: str) -> str:
    """The parts may have the prefix's placeholders too."""
    return Template(template.safe_substitute(parts)).substitute(placeholders(controller.study.name))
