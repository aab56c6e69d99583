"""The sizes, tables and workspace of a constrained header.

Over an infinite horizon C, G, the forces and the response are all block Toeplitz and triangular in time, so
one block row holds each. The two sides of a range differ only by a sign and a constant, so they share a row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE, Conditions
from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.export.c.numbers import DOUBLE
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY

REAL_BYTES = 8
INT_BYTES = 4
_PIVOTS_PER_ACTIVE_ROW = 6  # of one path
_LEAST_PIVOTS = 100
_PATHS = 3  # that the default bound leaves room for: from the last plan, from nothing, and the fallback

_GAMES = ("game", "least")  # the equilibrium, and the least corrections
_SHAPES = {
    "sign": "SIDES",
    "offset": "SIDES",
    "compliance": "SIDES",
    "largest_fall": "INPUTS",
    "largest_rise": "INPUTS",
    "to_physical": "INPUTS VIRTUAL_INPUTS",
    "inputs": "INPUTS SITUATION",
    "transition": "SITUATION SITUATION",
    "to_next": "SITUATION VIRTUAL_INPUTS",
    "free": "LOOKAHEAD DIRECTIONS SITUATION",
    "C": "DIRECTIONS CORRECTIONS",
    "G": "",
    "units": "VIRTUAL_INPUTS",
    "forces": "DIRECTIONS CORRECTIONS",
    "response": "DIRECTIONS CORRECTIONS",
    "sizes": "LOOKAHEAD DIRECTIONS",
}


@dataclass(frozen=True, eq=False)
class PlanTables:
    window: Window

    @cached_property
    def _stored_side(self) -> Array:
        """For each inequality, the one whose row is stored for it: itself, or an earlier negative of it."""
        constraints = self.window.stages.constraints
        rows, owner = constraints.rows, constraints.owner
        stored = np.arange(len(rows))
        for side in range(len(rows)):
            for earlier in range(int(owner.searchsorted(owner[side])), side):
                if stored[earlier] == earlier and (rows[earlier] == -rows[side]).all():
                    stored[side] = earlier
        return stored

    @cached_property
    def _directions(self) -> Array:
        return np.unique(self._stored_side)

    @property
    def most_active(self) -> int:
        """The most rows that can be active: all soft ones, and one hard one for each correction."""
        stages = self.window.stages
        soft = int(np.count_nonzero(stages.compliance[self._directions]))
        return len(self.window.steps) * (soft + min(len(self._directions) - soft, stages.game.m))

    @property
    def most_pivots(self) -> int:
        return _PATHS * max(_LEAST_PIVOTS, _PIVOTS_PER_ACTIVE_ROW * self.most_active)

    @cached_property
    def tables(self) -> dict[str, Array]:
        """The tables by their names in C. Forces that are the same as C are left out."""
        window = self.window
        constraints, stored = window.stages.constraints, self._stored_side
        is_mirrored = stored != np.arange(window.inequalities)
        bounds = constraints.bounds / constraints.scales
        fall, rise = constraints.largest_changes
        tables = {
            "sign": np.where(is_mirrored, -1.0, 1.0),
            "offset": np.where(is_mirrored, bounds + bounds[stored], 0.0),
            "compliance": window.game.compliance[: window.inequalities],
            "largest_fall": fall,
            "largest_rise": rise,
            "to_physical": window.stages.game.to_physical,
            "inputs": window.stages.at(0).inputs,
            "transition": window.stages.at(0).transition,
            "to_next": window.stages.to_next,
            "free": self._by_step(window.free),
            "C": self._by_step(window.game.C)[-1],
        }
        for game, conditions in zip(_GAMES, (window.game, window.least_corrections), strict=True):
            own = self._of_conditions(conditions)
            if np.array_equal(own["forces"], tables["C"]):
                del own["forces"]
            tables |= {f"{game}_{name}": table for name, table in own.items()}
        return tables

    def _of_conditions(self, conditions: Conditions) -> dict[str, Array]:
        first_rows = conditions.G[: self.window.stages.game.m]
        width = np.flatnonzero(first_rows.any(axis=0)).max(initial=0) + 1
        return {
            "G": first_rows[:, :width].ravel(),
            "units": 1 / np.sqrt(np.abs(first_rows.diagonal()) + TINY),
            "forces": self._by_step(conditions.forces)[-1],
            "response": self._by_step(conditions.response)[-1],
            "sizes": self._by_step(conditions.sizes),
        }

    def _by_step(self, rows: Array) -> Array:
        """Return the rows with their first axis split into steps and directions."""
        return rows.reshape(len(self.window.steps), -1, *rows.shape[1:])[:, self._directions]

    @property
    def table_values(self) -> int:
        return sum(table.size for table in self.tables.values())

    @property
    def workspace_values(self) -> int:
        """How many reals the workspace's struct has."""
        rows, augmented = self.window.free.shape
        room = self.most_active + 2
        return int(room**2 + 4 * room + 4 * rows + 3 * len(self.window.game.G) + 2 * augmented)

    @property
    def workspace_bytes(self) -> int:
        integers = 3 * (self.most_active + 2) + 3
        padded = -(-integers * INT_BYTES // REAL_BYTES)
        return REAL_BYTES * (self.workspace_values + padded + 1)  # and one long

    def values(self, p: str) -> dict[str, object]:
        """Return what the templates of a plan need, for a header with the prefix `p`."""
        stages = self.window.stages
        tables = ""
        for name, table in self.tables.items():
            shape = _SHAPES[name.removeprefix("game_").removeprefix("least_")]
            sizes = "".join(f"[{p.upper()}_{size}]" for size in shape.split()) or "[]"
            tables += f"static const {p}_real {p}_{name}{sizes} = {DOUBLE.initialiser(table)};\n"
        conditions = ""
        for game in _GAMES:
            own = f"{p}_{game}"
            forces = f"{own}_forces" if f"{game}_forces" in self.tables else f"{p}_C"
            width = self.tables[f"{game}_G"].size // stages.game.m
            fields = f"{own}_G, {width}, {own}_units, {forces}, {own}_response, {own}_sizes"
            conditions += f"static const {p}_conditions {own} = {{\n    {fields}}};\n"
        return {
            "lookahead": len(self.window.steps),
            "virtual": stages.game.m,
            "sides": self.window.inequalities,
            "directions": len(self._directions),
            "augmented_states": stages.size,
            "rates": int(stages.constraints.uses_last_input),
            "path_pivots": self.most_pivots // _PATHS,
            "most_pivots": self.most_pivots,
            "most_active": self.most_active,
            "tolerance": DOUBLE.number(TOLERANCE),
            "discount": DOUBLE.number(stages.discount),
            "direction": ", ".join(map(str, self._directions.searchsorted(self._stored_side))),
            "tables": tables,
            "conditions": conditions,
        }
