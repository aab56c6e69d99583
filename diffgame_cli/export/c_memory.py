"""The header's observer and integrators: their tables, and the functions that move their memory on."""

from string import Template

import numpy as np

from diffgame_cli.export.c_names import placeholders
from diffgame_cli.export.c_numbers import Precision
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.trial import ORDER
from diffgame_cli.linalg import Array

MOST_STEPS = 16  # by which one late call catches up in continuous time

_TABLES = Template("""\
/* The observer and integrators are two matrices on one vector of signals,
 *   [memory; y; reference; 1; u; u - command],
 * whose parts start at these places. */
enum {
$places
};

static const ${p}_real ${p}_start[${P}_MEMORY] = $start;

/* Only the entries that are not zero are stored. Those of row i run from first[i] to first[i + 1]. */
/* view gives the plant's state and the integrals. */
$view
/* change gives $meaning. */
$change
static inline void ${p}_multiply(int rows, const long *first, const unsigned short *column,
    const ${p}_real *value, const ${p}_real *signals, ${p}_real *product)
{
    int i;
    long k;

    for (i = 0; i < rows; i++) {
        ${p}_real sum = 0;
        for (k = first[i]; k < first[i + 1]; k++) sum += value[k] * signals[column[k]];
        product[i] = sum;
    }
}

static inline void ${p}_get_known(const ${p}_state *s, ${p}_real *known)
{
    ${p}_multiply(${P}_STATES + ${P}_INTEGRALS,
        ${p}_view_first, ${p}_view_column, ${p}_view_value, s->signals, known);
}

static inline void ${p}_get_change(const ${p}_state *s, ${p}_real *change)
{
    ${p}_multiply(${P}_MEMORY, ${p}_change_first, ${p}_change_column, ${p}_change_value, s->signals, change);
}

/* memory[i] += change. What rounding drops is carried to the next time (Kahan's summation), so that
 * small changes still add up. `volatile` keeps an optimiser from cancelling that. */
static inline void ${p}_add(${p}_state *s, int i, ${p}_real change)
{
    volatile ${p}_real wanted = change + s->carry[i];
    volatile ${p}_real sum = s->signals[i] + wanted;
    volatile ${p}_real added = sum - s->signals[i];

    s->carry[i] = wanted - added;
    s->signals[i] = sum;
}

$advance
""")

_SAMPLED = Template("""\
/* Move the memory on by one sample. */
static inline void ${p}_advance(${p}_state *s)
{
    ${p}_real change[${P}_MEMORY];
    int i;

    ${p}_get_change(s, change);
    for (i = 0; i < ${P}_MEMORY; i++) ${p}_add(s, i, change[i]);
}
""")

_CONTINUOUS = Template("""\
/* Move the memory on by h seconds with the other signals held: a Taylor series, in Horner's form. */
static inline void ${p}_advance(${p}_state *s, ${p}_real h)
{
    ${p}_real before[${P}_MEMORY], rate[${P}_MEMORY];
    int i, order;

    ${p}_copy(${P}_MEMORY, s->signals, before);
    for (order = $order; order > 1; order--) {
        ${p}_get_change(s, rate);
        for (i = 0; i < ${P}_MEMORY; i++) s->signals[i] = before[i] + h / (${p}_real)order * rate[i];
    }
    ${p}_get_change(s, rate);
    ${p}_copy(${P}_MEMORY, before, s->signals);
    for (i = 0; i < ${P}_MEMORY; i++) ${p}_add(s, i, h * rate[i]);
}

/* Move it from the last call to the time t, in at most $most_steps steps. Any time left is dropped. */
static inline void ${p}_catch_up(${p}_state *s, ${p}_real t)
{
    const ${p}_real longest = 2 * ${P}_MAX_PERIOD;
    ${p}_real left = s->started ? t - s->time : 0;
    int steps;

    if (left > longest) s->late++;
    for (steps = 0; steps < $most_steps && left > 0; steps++) {
        ${p}_real h = left < longest ? left : longest;
        ${p}_advance(s, h);
        left -= h;
    }
    s->time = t;
    s->started = 1;
}
""")

_SPARSE = Template("""\
static const long ${p}_${name}_first[] = {$first};
static const unsigned short ${p}_${name}_column[] = {
$columns};
static const ${p}_real ${p}_${name}_value[] = {
$values};
""")

_PLACES = ("Y", "REFERENCE", "ONE", "U", "CUT")


def tables(controller: Deployable) -> dict[str, Array]:
    dynamics = controller.dynamics
    if not dynamics.size:
        return {}
    return {"start": dynamics.start, "view": dynamics.view, "change": dynamics.change}


def table_bytes(controller: Deployable) -> int:
    """On a 64-bit machine: a double and a short for each entry, and a long for each row."""
    if not controller.dynamics.size:
        return 0
    start, *matrices = tables(controller).values()
    return 8 * start.size + sum(10 * int(np.count_nonzero(one)) + 8 * (len(one) + 1) for one in matrices)


def definitions(controller: Deployable) -> str:
    if not controller.dynamics.size:
        return ""
    names = placeholders(controller.study.name)
    precision = controller.precision
    numbers = tables(controller)
    starts = np.cumsum(controller.dynamics.sizes[:-1])
    places = [f"    {names['P']}_AT_{part} = {start}" for part, start in zip(_PLACES, starts, strict=True)]
    advance = _SAMPLED if controller.dt else _CONTINUOUS
    return _TABLES.substitute(
        names,
        places=",\n".join(places),
        start=precision.initialiser(numbers["start"]),
        view=_sparse(names["p"], "view", numbers["view"], precision),
        change=_sparse(names["p"], "change", numbers["change"], precision),
        meaning="what one sample adds to the memory" if controller.dt else "the memory's rate of change",
        advance=advance.substitute(names, order=ORDER, most_steps=MOST_STEPS),
    )


def _sparse(prefix: str, name: str, matrix: Array, precision: Precision) -> str:
    """Compressed sparse rows, a row to a line."""
    is_stored = precision.rounded(matrix) != 0
    is_stored[0, 0] |= not is_stored.any()  # C has no empty array
    columns = values = ""
    for row, stored in zip(matrix, is_stored, strict=True):
        if stored.any():
            columns += f"    {', '.join(map(str, np.flatnonzero(stored)))},\n"
            values += f"    {precision.initialiser(row[stored]).strip('{}')},\n"
    first = ", ".join(map(str, [0, *is_stored.sum(axis=1).cumsum()]))
    return _SPARSE.substitute(p=prefix, name=name, first=first, columns=columns, values=values)
