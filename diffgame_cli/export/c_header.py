"""The controller as a C99 header that includes nothing and allocates nothing: its opening, and its parts."""

import re
import textwrap
from string import Template
from typing import BinaryIO

import numpy as np

from diffgame_cli.export import c_law, c_memory, c_plan, c_update
from diffgame_cli.export.c_names import placeholders, short_names
from diffgame_cli.export.c_numbers import SINGLE
from diffgame_cli.export.c_plan_tables import INT_BYTES, REAL_BYTES, PlanTables
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.linalg import Array
from diffgame_cli.version import __version__

_COMMENT_WIDTH = 100
_CONDITIONS_BYTES = 48  # of the struct that points to one game's tables

_OPENING = Template("""\
/* The controller "$title", written by diffgame $version.
 *
 *   ${p}_state s;
 *   ${p}_real y[${P}_SENSORS], u[${P}_INPUTS];
 *
 *   ${p}_init(&s);  once, and to start afresh
 *   ${p}_update(&s, t, y, u);  $timing, with t in seconds from the start
 *
$legend
 *
$notes
 */
#ifndef ${P}_CONTROLLER_H
#define ${P}_CONTROLLER_H

typedef $real ${p}_real;

#define ${P}_SENSORS $sensors
#define ${P}_STATES $states
#define ${P}_INPUTS $inputs
#define ${P}_INTEGRALS $integrals
#define ${P}_MEMORY $memory
#define ${P}_DT $dt /* 0 in continuous time */
$period#define ${P}_PIECES $pieces
#define ${P}_TERMS $terms

""")


def write(controller: Deployable, file: BinaryIO) -> None:
    parts = (
        _opening,
        c_plan.types,
        c_update.struct,
        c_law.definitions,
        c_memory.definitions,
        c_plan.definitions,
        c_update.functions,
    )
    text = "".join(part(controller) for part in parts)
    file.write(text.encode())
    file.write(f"{short_names(controller.study.name, text)}#endif\n".encode())


def tables(controller: Deployable) -> dict[str, Array]:
    """The numbers that have to fit the header's precision. The limits need not, since they are clipped."""
    law = {name: getattr(controller, name).coefficients for name in ("K", "feedforward", "F", "target")}
    times = {"the times": controller.K.edges, "dt": np.array([controller.dt or 0.0])}
    memory = {
        f"the observer or integrators ({name})": one for name, one in c_memory.tables(controller).items()
    }
    return law | times | memory


def timing(controller: Deployable) -> str:
    """When to call the header."""
    if controller.dt:
        return f"every {controller.dt:g} s"
    if controller.call_period:
        return f"at least every {controller.call_period:g} s"
    return "as often as you can"


def footprint(controller: Deployable, plan: PlanTables) -> tuple[int, int]:
    """The bytes of a constrained header's tables, and of its struct, on a 64-bit machine."""
    states, inputs, dynamics = len(controller.states), len(controller.lower), controller.dynamics
    of_law = states + 3 * inputs + inputs * states + 2 + controller.K.coefficients.size
    rom = REAL_BYTES * (of_law + plan.table_values) + INT_BYTES * plan.problem.window.sides
    rom += 2 * _CONDITIONS_BYTES + c_memory.table_bytes(controller)
    of_memory = sum(dynamics.sizes) + dynamics.size if dynamics.size else 0
    reals = states + len(controller.integrals) + of_memory + inputs
    return rom, REAL_BYTES * (reals + 2) + plan.workspace_bytes  # with the pivots and the status


def _opening(controller: Deployable) -> str:
    names = placeholders(controller.study.name)
    number = controller.precision.number
    pieces, terms = controller.K.coefficients.shape[:2]
    period = controller.call_period
    return _OPENING.substitute(
        names,
        title=_harmless(controller.study.name),
        version=__version__,
        timing=timing(controller),
        legend="\n".join(_wrapped(line, "  ", "      ") for line in _legend(controller)),
        notes="\n".join(_wrapped(Template(note).substitute(names)) for note in _notes(controller)),
        real=controller.precision.c_type,
        sensors=len(controller.sensors),
        states=len(controller.states),
        inputs=len(controller.names.inputs),
        integrals=len(controller.integrals),
        memory=controller.dynamics.size,
        dt=number(controller.dt or 0.0),
        period=f"#define {names['P']}_MAX_PERIOD {number(period)} /* between calls */\n" if period else "",
        pieces=pieces,
        terms=terms,
    )


def _legend(controller: Deployable) -> list[str]:
    vectors = {
        "y, the measurements": controller.sensors,
        "u, the inputs to apply": controller.names.inputs,
        "s.estimate, x and reference": controller.states,
        "s.integral": controller.integrals,
    }
    return [f"{label}: {_harmless(', '.join(names))}" for label, names in vectors.items() if names]


def _notes(controller: Deployable) -> list[str]:
    notes = [
        "${p}_update steers to the spec's target, and ${p}_update_to(&s, t, y, reference, u) to another."
    ]
    if plan := controller.plan_tables:
        rom, ram = footprint(controller, plan)
        notes += [
            f"Each call plans {plan.problem.lookahead} steps under the constraints, in at most "
            f"${{P}}_MAX_PIVOTS = {plan.most_pivots} pivots, and returns a ${{p}}_status.",
            "If it finds no plan, u is the next input of the last good one. With none left, u is the Nash "
            "law, or the last u after a bad measurement. It is always cut to the rate limits, and then to "
            "the input limits.",
            f"On a 64-bit machine the tables take {rom:,} bytes of ROM, and a ${{p}}_state takes {ram:,} "
            "bytes of RAM, so make it static. Do not compile with -ffast-math, which hides a NaN.",
        ]
    elif not controller.integrals:
        notes.append("${p}_step(t, x, u) and ${p}_track(t, x, reference, u) do so from the whole state x.")
    if controller.dynamics.size:
        notes.append("Read y just before the call, and hold u as it is until the next one.")
    if controller.keeps_time:
        notes.append(
            "This design is in continuous time: each call integrates from the last call's t, and the error "
            "is in proportion to the period. For a fixed rate, design with system.time: sampled."
        )
    if controller.call_period and controller.precision is SINGLE:
        notes.append(
            f"A float t is too coarse for that period after {controller.clock_range:,.0f} s. "
            "With an infinite horizon, set t back to 0 before then: that one call integrates nothing."
        )
    return notes


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    return textwrap.fill(text, _COMMENT_WIDTH, initial_indent=f" * {first}", subsequent_indent=f" * {later}")


def _harmless(text: str) -> str:
    """Text that cannot end the comment that it stands in."""
    return re.sub(r"[^\w ,.()+-]", "_", text)
