"""The sizes, tables and workspace of a constrained header.

Over an infinite horizon C, G, the forces and the response are all block Toeplitz and triangular in time, so
one block row holds each. The two sides of a range differ only by a sign and a constant, so they share a row.
"""

from dataclasses import dataclass
from functools import cached_property
from string import Template

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE, Conditions
from diffgame_cli.export.c_numbers import DOUBLE
from diffgame_cli.export.plan import PlanProblem
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY

REAL_BYTES = 8
INT_BYTES = 4
_PIVOTS_PER_ACTIVE_ROW = 6  # of one path
_LEAST_PIVOTS = 100
_PATHS = 3  # that the default bound leaves room for: from the last plan, from nothing, and the fallback

_TYPES = Template("""\
#define ${P}_LOOKAHEAD $lookahead /* the steps of a plan */
#define ${P}_VIRTUAL_INPUTS $virtual
#define ${P}_SIDES $sides /* the inequalities of one step */
#define ${P}_DIRECTIONS $directions /* the same, with a range counted once */
#define ${P}_SITUATION $situation /* [x - reference; integrals; reference - target; ${last}1] */
#define ${P}_RATES $rates /* whether there are rate limits */
#define ${P}_ROWS (${P}_LOOKAHEAD * ${P}_SIDES)
#define ${P}_CORRECTIONS (${P}_LOOKAHEAD * ${P}_VIRTUAL_INPUTS)
#define ${P}_PATH_PIVOTS ${path_pivots}L /* after so many, the next start is tried */

/* To change either of these two, define it before every #include of this file. */
#ifndef ${P}_MAX_PIVOTS
#define ${P}_MAX_PIVOTS ${most_pivots}L /* in one call */
#endif
#ifndef ${P}_MAX_ACTIVE
#define ${P}_MAX_ACTIVE $most_active /* the rows that may bind at once. The RAM grows with its square */
#endif
#define ${P}_ROOM (${P}_MAX_ACTIVE + 2) /* with Lemke's own variable, and the one that enters */

/* From ${P}_INFEASIBLE on, there is no new plan, and u is the safe input. */
typedef enum {
    ${P}_FREE, /* no rule binds, and u is the Nash law */
    ${P}_EQUILIBRIUM, /* u starts a checked equilibrium under the rules */
    ${P}_FALLBACK, /* u starts a checked plan that keeps the rules, but is not Nash */
    ${P}_INFEASIBLE, /* it is proven that no inputs keep the hard rules */
    ${P}_UNSOLVED, /* the pivots or the room ran out, or no plan passed the check */
    ${P}_BAD_MEASUREMENT /* y or the reference is not finite, or overflows the law */
} ${p}_status;

typedef struct {
    /* The last good plan: its corrections, and the situation that it expects at its step `age`. */
    ${p}_real plan[${P}_CORRECTIONS], expected[${P}_SITUATION];
    /* The problem of this call. */
    ${p}_real situation[${P}_SITUATION], free_slack[${P}_ROWS], cover[${P}_ROWS];
    /* The basic multipliers z, the slacks w, and their rates of change along the path. */
    ${p}_real z[${P}_ROOM], dz[${P}_ROOM], w[${P}_ROWS], dw[${P}_ROWS];
    ${p}_real inverse[${P}_ROOM][${P}_ROOM]; /* of M[held, basic] */
    ${p}_real constant[${P}_ROOM], miss[${P}_ROOM], corrections[${P}_CORRECTIONS], gradient[${P}_CORRECTIONS];
    int basic[${P}_ROOM], held[${P}_ROOM], count; /* the z that may move, and the w that are held at zero */
    int guess[${P}_ROOM], guesses; /* the rows that are likely to bind */
    int age;
    long pivots_left;
} ${p}_workspace;

""")

_TABLES = Template("""\
#define ${P}_TOLERANCE $tolerance /* of a plan's check: beside a rule's scale, and the largest gradient */
#define ${P}_DISCOUNT $discount

/* Row  step * ${P}_SIDES + side  of a plan has the slack  offset + sign * (its direction's slack). */
static const int ${p}_direction[${P}_SIDES] = {$direction};
$tables
/* The conditions of a plan, for its corrections c and its multipliers z:
 *   G c + forces' z = 0,  so that  c = response' z
 *   w = free s - C c + compliance z,  and  0 <= z,  0 <= w,  z'w = 0
 * C, forces and response hold the rows of the last step, whose tails are the rows of the earlier steps.
 * G holds the rows of the first step, as far as they are not zero. */
typedef struct {
    const ${p}_real *G;
    int width; /* of G */
    const ${p}_real *units; /* make the inputs' gradients comparable */
    const ${p}_real (*forces)[${P}_CORRECTIONS], (*response)[${P}_CORRECTIONS];
    const ${p}_real (*sizes)[${P}_DIRECTIONS]; /* the roots of the diagonal of M, in w = free s + M z */
} ${p}_conditions;

$conditions
""")

_GAMES = ("game", "least")  # the equilibrium, and the least corrections
_SHAPES = {
    "sign": "SIDES",
    "offset": "SIDES",
    "compliance": "SIDES",
    "first_input": "INPUTS",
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
    problem: PlanProblem

    @cached_property
    def _stored_side(self) -> Array:
        """For each side, the one whose row stands for it: itself, or an earlier one that is its negative."""
        constraints = self.problem.constraints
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
        """Hard rows that bind are independent, so no more than the corrections. Soft ones may all bind."""
        stages = self.problem.window.stages
        soft = int(np.count_nonzero(stages.compliance[self._directions]))
        return self.problem.lookahead * (soft + min(len(self._directions) - soft, stages.game.m))

    @property
    def most_pivots(self) -> int:
        return _PATHS * max(_LEAST_PIVOTS, _PIVOTS_PER_ACTIVE_ROW * self.most_active)

    @cached_property
    def tables(self) -> dict[str, Array]:
        """By their names in C. Forces that are the same as C are left out."""
        problem, window = self.problem, self.problem.window
        constraints, stored = problem.constraints, self._stored_side
        is_mirrored = stored != np.arange(window.sides)
        bounds = constraints.bounds / constraints.scales
        fall, rise = problem.largest_changes
        tables = {
            "sign": np.where(is_mirrored, -1.0, 1.0),
            "offset": np.where(is_mirrored, bounds + bounds[stored], 0.0),
            "compliance": window.game.compliance[: window.sides],
            "first_input": constraints.first_input,
            "largest_fall": fall,
            "largest_rise": rise,
            "to_physical": problem.to_physical,
            "inputs": problem.inputs,
            "transition": problem.transition,
            "to_next": window.stages.to_next,
            "free": self._by_step(problem.free),
            "C": self._by_step(window.game.C)[-1],
        }
        for game, conditions in zip(_GAMES, (window.game, window.least_corrections), strict=True):
            own = self._of_conditions(conditions)
            if np.array_equal(own["forces"], tables["C"]):
                del own["forces"]
            tables |= {f"{game}_{name}": table for name, table in own.items()}
        return tables

    def _of_conditions(self, conditions: Conditions) -> dict[str, Array]:
        first_rows = conditions.G[: self.problem.window.stages.game.m]
        width = np.flatnonzero(first_rows.any(axis=0)).max(initial=0) + 1
        return {
            "G": first_rows[:, :width].ravel(),
            "units": 1 / np.sqrt(np.abs(first_rows.diagonal()) + TINY),
            "forces": self._by_step(conditions.forces)[-1],
            "response": self._by_step(conditions.response)[-1],
            "sizes": self._by_step(conditions.sizes),
        }

    def _by_step(self, rows: Array) -> Array:
        """From a first axis of rows to two of steps and directions."""
        return rows.reshape(self.problem.lookahead, -1, *rows.shape[1:])[:, self._directions]

    @property
    def table_values(self) -> int:
        return sum(table.size for table in self.tables.values())

    @property
    def workspace_values(self) -> int:
        """The reals of the workspace's struct."""
        rows, situation = len(self.problem.free), len(self.problem.transition)
        room = self.most_active + 2
        return room**2 + 4 * room + 4 * rows + 3 * len(self.problem.window.game.G) + 2 * situation

    @property
    def workspace_bytes(self) -> int:
        integers = 3 * (self.most_active + 2) + 3
        padded = -(-integers * INT_BYTES // REAL_BYTES)
        return REAL_BYTES * (self.workspace_values + padded + 1)  # and one long

    def types(self, names: dict[str, str]) -> str:
        problem, stages = self.problem, self.problem.window.stages
        has_rates = problem.constraints.uses_last_input
        return _TYPES.substitute(
            names,
            lookahead=problem.lookahead,
            virtual=stages.game.m,
            sides=problem.window.sides,
            directions=len(self._directions),
            situation=stages.size,
            last="last input; " * has_rates,
            rates=int(has_rates),
            path_pivots=self.most_pivots // _PATHS,
            most_pivots=self.most_pivots,
            most_active=self.most_active,
        )

    def definitions(self, names: dict[str, str]) -> str:
        p, stages = names["p"], self.problem.window.stages
        tables = ""
        for name, table in self.tables.items():
            shape = _SHAPES[name.removeprefix("game_").removeprefix("least_")]
            sizes = "".join(f"[{names['P']}_{size}]" for size in shape.split()) or "[]"
            tables += f"static const {p}_real {p}_{name}{sizes} = {DOUBLE.initialiser(table)};\n"
        conditions = ""
        for game in _GAMES:
            own = f"{p}_{game}"
            forces = f"{own}_forces" if f"{game}_forces" in self.tables else f"{p}_C"
            width = self.tables[f"{game}_G"].size // stages.game.m
            fields = f"{own}_G, {width}, {own}_units, {forces}, {own}_response, {own}_sizes"
            conditions += f"static const {p}_conditions {own} = {{\n    {fields}}};\n"
        return _TABLES.substitute(
            names,
            tolerance=DOUBLE.number(TOLERANCE),
            discount=DOUBLE.number(stages.discount),
            direction=", ".join(map(str, self._directions.searchsorted(self._stored_side))),
            tables=tables,
            conditions=conditions,
        )
