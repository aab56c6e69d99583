"""The values and tables that fill the templates of a C header, which allocates nothing."""

import re
import textwrap
from typing import BinaryIO

import numpy as np

from diffgame_cli.controllers.controller import LARGEST_READING
from diffgame_cli.export.c.expressions import TargetCode
from diffgame_cli.export.c.names import guarded, identifiers, prefix_of
from diffgame_cli.export.c.numbers import DOUBLE, Precision
from diffgame_cli.export.c.plan_tables import INT_BYTES, REAL_BYTES, PlanTables
from diffgame_cli.export.c.template import render
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.trial import ORDER
from diffgame_cli.linalg import Array
from diffgame_cli.version import __version__

_COMMENT_WIDTH = 100
_CONDITIONS_BYTES = 48  # of the struct that points to one game's tables
_LARGEST_FLOAT_READING = 1e18  # whose square is still a float


def write(controller: Deployable, file: BinaryIO) -> None:
    name, precision, compensator = controller.study.name, controller.precision, controller.compensator
    prefix = prefix_of(name)
    places = [f"{prefix.upper()}_EXTERNAL_{one.upper()}" for one in identifiers(controller.external)]
    target = TargetCode(controller, prefix, places) if controller.computes_target else None
    can_track = not (controller.plan or controller.integrals)
    without_plan = "externals_need" if can_track else "integral_action_needs"
    flags = {
        "DOUBLES": precision is DOUBLE,
        "MEMORY": compensator.size,
        "OBSERVER": controller.has_observer,
        "INTEGRALS": controller.integrals,
        "CLOCK": controller.keeps_time,
        "COARSE_CLOCK": controller.keeps_time and precision is not DOUBLE,
        "PLAN": controller.plan,
        "EXTERNALS": controller.external,
        "COMPUTED_TARGET": target,
        "MATH": target and target.needs_math,
        "TRACK": can_track,
        "STEP": can_track and not target,
        **{f"MOVING_{part.upper()}": True for part in controller.moving},
    }
    pieces, terms = controller.K.coefficients.shape[:2]
    values: dict[str, object] = {
        "title": _harmless(name),
        "version": __version__,
        "timing": timing(controller),
        "legend": _legend(controller),
        "clock_range": f"{controller.clock_range:,.0f}",
        "real": precision.c_type,
        "sensors": len(controller.sensors),
        "states": len(controller.states),
        "inputs": len(controller.lower),
        "integrals": len(controller.integrals),
        "externals": len(places),
        "memory": compensator.size,
        "pieces": pieces,
        "terms": terms,
        "dt": precision.number(controller.dt or 0.0),
        "half_step": precision.number((controller.dt or 0.0) / 2 * (precision is DOUBLE)),
        "call_period": precision.number(controller.call_period or 0.0),
        "largest": precision.number(LARGEST_READING if precision is DOUBLE else _LARGEST_FLOAT_READING),
        "external_places": ",\n".join(f"    {place}" for place in places),
        "target_statements": textwrap.indent("\n".join(target.statements if target else ()), " " * 8),
        "reason": "constraints_need" if controller.plan else without_plan,
        "at_integrals": compensator.added.start,
        "order": ORDER,
        **{key: precision.initialiser(table) for key, table in dense_tables(controller).items()},
        **{
            key: _sparse(f"{prefix}_{key}", prefix, table, precision)
            for key, table in sparse_tables(controller).items()
        },
    }
    if plan := controller.plan_tables:
        rom, ram = footprint(controller, plan)
        values |= plan.values(prefix) | {"rom": f"{rom:,}", "ram": f"{ram:,}"}
    text = render("controller.h", prefix, [flag for flag, holds in flags.items() if holds], values)
    comment, end, code = text.partition(" */\n")
    file.write((comment + end + guarded(name, code)).encode())


def dense_tables(controller: Deployable) -> dict[str, Array]:
    """Return the tables that are stored whole, by their names in the templates."""
    tables = {
        **{part: getattr(controller, part).at(0.0) for part in ("target", "feedforward", "F")},
        **{f"{part}_schedule": schedule.coefficients for part, schedule in controller.moving.items()},
        "K": controller.K.coefficients,
        "edges": controller.K.edges,
        "first_input": controller.first_input,
        "lower": controller.lower,
        "upper": controller.upper,
        "first_memory": controller.compensator.start,
        "integral_inverse": controller.integral_inverse,
        "first_external": np.array(list(controller.external.values())),
    }
    return {name: table for name, table in tables.items() if table.size}


def sparse_tables(controller: Deployable) -> dict[str, Array]:
    """Return the matrices of the observer and integrators, which are stored without their zeros.

    `change` is the delta form. At a short period the next memory is nearly the last, and rounding the matrix
    that gives it would move its poles.
    """
    compensator = controller.compensator
    tables = {"view": compensator.output, "change": compensator.change, "settled": compensator.settled}
    return tables if compensator.size else {}


def timing(controller: Deployable) -> str:
    """Return when to call the header, in words."""
    if controller.dt:
        return f"every {controller.dt:g} s"
    return f"at least every {controller.call_period:g} s" if controller.call_period else "as often as you can"


def footprint(controller: Deployable, plan: PlanTables) -> tuple[int, int]:
    """Return the bytes of a constrained header's tables, and of its struct, on a 64-bit machine."""
    compensator = controller.compensator
    rom = REAL_BYTES * (sum(table.size for table in dense_tables(controller).values()) + plan.table_values)
    rom += INT_BYTES * plan.window.inequalities + 2 * _CONDITIONS_BYTES
    for matrix in sparse_tables(controller).values():
        rom += 10 * int(np.count_nonzero(matrix))  # a double and a short for each entry
        rom += 8 * (len(matrix) + 1)  # and a long for each row
    of_memory = sum(compensator.sizes) + compensator.size if compensator.size else 0
    reals = len(controller.names.states) + len(controller.external) + of_memory + len(controller.lower)
    return rom, REAL_BYTES * (reals + 2) + plan.workspace_bytes  # with the status and the pivots


def _sparse(name: str, prefix: str, matrix: Array, precision: Precision) -> str:
    """Return a matrix as compressed sparse rows, with a row to a line."""
    is_stored = precision.rounded(matrix) != 0
    is_stored[0, 0] |= not is_stored.any()  # C has no empty array
    columns = values = ""
    for row, stored in zip(matrix, is_stored, strict=True):
        if stored.any():
            columns += f"    {', '.join(map(str, np.flatnonzero(stored)))},\n"
            values += f"    {precision.initialiser(row[stored]).strip('{}')},\n"
    first = ", ".join(map(str, [0, *is_stored.sum(axis=1).cumsum()]))
    return (
        f"static const long {name}_first[] = {{{first}}};\n"
        f"static const unsigned short {name}_column[] = {{\n{columns}}};\n"
        f"static const {prefix}_real {name}_value[] = {{\n{values}}};\n"
    )


def _legend(controller: Deployable) -> str:
    vectors = {
        "y, the measurements": controller.sensors,
        "u, the inputs to apply": controller.names.inputs,
        "s.external, to write before an update": tuple(controller.external),
        "s.estimate, x and reference": controller.states,
        "s.integral": controller.integrals,
    }
    lines = [f"{label}: {_harmless(', '.join(names))}" for label, names in vectors.items() if names]
    wrapper = textwrap.TextWrapper(_COMMENT_WIDTH, initial_indent=" *   ", subsequent_indent=" *       ")
    return "\n".join(map(wrapper.fill, lines))


def _harmless(text: str) -> str:
    """Return text that cannot end the comment that it stands in."""
    return re.sub(r"[^\w ,.()+-]", "_", text)
