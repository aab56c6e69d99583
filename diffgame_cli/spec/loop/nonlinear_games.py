"""`objectives[].cost` and `terminal_cost`, which make a game nonlinear, and its other keys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.controllers import Block, Design
from diffgame_cli.errors import Path
from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_SAMPLE
from diffgame_cli.model import Game
from diffgame_cli.model.nonlinear_game import Formulas, NonlinearGame
from diffgame_cli.model.steady_state import Linearisation, Tracking, steady_state
from diffgame_cli.simulation import Scenario
from diffgame_cli.spec.game.timing import is_infinite
from diffgame_cli.spec.parsing.fields import Formula
from diffgame_cli.spec.parsing.schema import Root, Solver
from diffgame_cli.spec.plant.operating_points import at_target
from diffgame_cli.spec.plant.plants import known_keys
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import quoted

_GRID_STEPS = 200  # of a continuous game that gives no dt
_TOLERANCE = 1e-8  # the default: the iteration converges only linearly


def with_nonlinear_defaults(evaluator: Evaluator, model: Root, warnings: list[str]) -> Root:
    """A nonlinear game in continuous time is solved as a sampled one, on a grid of `dt`."""
    if model.first_cost is None:
        return model
    changes: dict[str, Any] = {}
    if "residual" not in model.tolerances.model_fields_set:
        changes["tolerances"] = model.tolerances.model_copy(update={"residual": _TOLERANCE})
    if model.system.time == "continuous" and not is_infinite(model.horizon):
        horizon = evaluator.extended({}, []).number(("horizon",), model.horizon, 0)
        dt = model.system.dt or Formula(repr((horizon or 1.0) / _GRID_STEPS))
        if model.system.dt is None:
            warnings.append(
                f"the game is solved on a grid of {_GRID_STEPS} steps, each holding the inputs for "
                f"{float(dt):g} s. Give system.dt for another grid, and halve it to see the grid's effect"
            )
        changes["system"] = model.system.model_copy(update={"time": "sampled", "dt": dt})
    return model.model_copy(update=changes)


@dataclass(frozen=True)
class NonlinearBuilder:
    """Mistakes are noted in the evaluator."""

    evaluator: Evaluator
    model: Root

    def refuses_pairs(self) -> bool:
        model = self.model
        if model.first_cost is None:
            self._refuse_its_keys()
            return False
        solver = model.solver
        plain = Solver()
        integral = next((k for k, one in enumerate(model.objectives) if one.integral), None)
        is_tuned = (solver.method, solver.start) != (plain.method, plain.start)
        pairs: list[tuple[Any, Path, str, str]] = [
            (model.games, ("games",), "a cascade's games are linear-quadratic", "Use Q and R, or one game."),
            (
                is_infinite(model.horizon),
                ("horizon",),
                "a nonlinear game (one whose objectives have a `cost`) needs a finite horizon",
                "Give one.",
            ),
            (
                model.simulation.x0 is None,
                ("simulation",),
                "a nonlinear game needs an initial state to plan from",
                "Give one.",
            ),
            (
                model.system.operating_point,
                ("system", "operating_point"),
                "a nonlinear game is designed on the true dynamics, and has no operating point",
                "Remove it. To count Q from there, give that state as simulation.target.",
            ),
            (
                model.observer,
                ("observer",),
                "an observer needs a constant linear model, which a nonlinear game does not have",
                "Remove one of the two.",
            ),
            (
                integral is not None,
                ("objectives", integral or 0, "integral"),
                "a nonlinear game has no integral action of its own",
                "Make the integral a state in system.dynamics, and put it in the cost.",
            ),
            (
                model.worst_case,
                ("worst_case",),
                "worst_case is for linear-quadratic games",
                "Make the disturbance an input, with an objective that pays minus the cost.",
            ),
            (
                model.update and model.update.hold_input,
                ("update", "hold_input"),
                "a plan sets its inputs at every sample",
                "Remove hold_input, or lengthen system.dt.",
            ),
            (
                is_tuned,
                ("solver",),
                "solver.method and solver.start are for Riccati equations",
                "Remove them.",
            ),
            (
                model.lqr.Q is not None or model.lqr.R is not None,
                ("lqr",),
                "a nonlinear game is compared only with its team optimum, and not with an LQR",
                "Remove lqr.",
            ),
        ]
        return self.evaluator.refuses(model.first_cost, pairs)

    def _refuse_its_keys(self) -> None:
        for base, play in self.model.plays:
            for key in ("guess", "restarts", "seed"):
                if getattr(play.solver, key) not in (None, {}):
                    hint = "Remove it; a linear-quadratic game needs no first guess."
                    self.evaluator.note(
                        (*base, "solver", key),
                        f"{key} applies only to a nonlinear game, whose objectives have a `cost`",
                        hint,
                    )

    def on(self, scenario: Scenario) -> Scenario:
        """Its block so far has a design with only the quadratic weights."""
        model, evaluator = self.model, self.evaluator
        block = scenario.lone
        plant = scenario.plant
        virtual = tuple(scenario.column_names["virtual inputs"])
        running, terminal = (
            tuple(
                self._expressions(scenario, ("objectives", index, key), getattr(one, key), is_at_end)
                for index, one in enumerate(model.objectives)
            )
            for key, is_at_end in (("cost", False), ("terminal_cost", True))
        )
        path = ("solver", "guess")
        guess = {
            name: expression
            for name, node in known_keys(
                evaluator, path, model.solver.guess, plant.inputs, "an input"
            ).items()
            for expression in self._expressions(scenario, (*path, name), node, is_of_states=True)
        }
        formulas = Formulas(
            block.design.game,
            plant,
            running,
            terminal,
            block.ports.target,
            _steady_inputs(block, block.design.about, block.tracking, scenario.target),
            virtual,
            block.constraints,
            guess,
        )
        self._check_memory(formulas)
        self._check_size(formulas.game)
        replanning = _Replanning(scenario, formulas)
        design = replanning.design([0.0, *scenario.x0, *replanning.first_externals])
        block = replace(block, design=design)
        if block.updating:
            block = replace(
                block,
                ports=replace(block.ports, scheduling=("t", *plant.states, *formulas.externals_used)),
                updating=replace(block.updating, design=replanning.design),
            )
            self._check_period(block)
        else:
            for name in formulas.externals_used:
                problem = f"the plan depends on {quoted(name)}, which changes while the plant runs"
                evaluator.note(("external",), problem, "Add update: {period: ...} to plan again as it does.")
        has_target = model.simulation.target is not None or any(one.Q is not None for one in model.objectives)
        duration = scenario.duration or design.game.duration
        return replace(scenario, blocks=(block,), duration=duration, has_target=has_target)

    def _expressions(
        self, scenario: Scenario, path: Path, node: Any, is_of_states: bool
    ) -> tuple[Expression, ...]:
        """None or one."""
        evaluator = self.evaluator
        expression = None if node is None else evaluator.expression(path, node)
        if expression is None:
            return ()
        plant = scenario.plant
        virtual = scenario.column_names["virtual inputs"]
        known = {"t", *plant.states, *plant.inputs, *plant.signals, *plant.outputs, *virtual}
        for name in expression.names:
            if name not in known and name not in evaluator.values:
                evaluator.unknown(path, name)
        if is_of_states and (plant.uses_inputs(expression.names) or set(virtual) & set(expression.names)):
            hint = "Use only the states, the time, and signals of those."
            evaluator.note(path, "this expression cannot depend on an input", hint)
        return (expression.written_at(path),)

    def _check_memory(self, formulas: Formulas) -> None:
        for name in formulas.filters_used:
            problem = f"the game uses {quoted(name)}, a filter, whose state is not part of the plan"
            self.evaluator.note(("signals", name), problem, "Make it a state in system.dynamics.")

    def _check_size(self, game: Game) -> None:
        steps = int(game.horizon or 0)
        if steps > limits.NONLINEAR_STEPS or steps * game.W.size > limits.NONLINEAR_VALUES:
            problem = (
                f"a plan of {steps:,} steps is past the limit of {limits.NONLINEAR_STEPS:,}, or of "
                f"{limits.NONLINEAR_VALUES:,} for steps x objectives x (states + inputs)^2"
            )
            self.evaluator.note(("horizon",), problem, "Shorten it, and let it recede with update.")

    def _check_period(self, block: Block) -> None:
        if (block.period or 0.0) > (block.design.game.duration or 0.0) * (1 + SAME_SAMPLE):
            hint = "Shorten the period, or lengthen the horizon."
            self.evaluator.note(
                ("update", "period"), "each plan would end before the next", hint, ("horizon",)
            )


def _steady_inputs(block: Block, about: Linearisation | None, tracking: Tracking, target: Array) -> Array:
    """Return the inputs that hold a constant target. R is paid beyond them, as in a linear-quadratic game."""
    game = block.design.game
    if not (tracking.feedforward and tracking.is_constant and game.W.any()):
        return np.zeros(game.m)
    return steady_state(game, about, tracking, target).virtual[:, -1]


class _Replanning:
    """Makes the game that starts at a given time and state, with the external signals held as they are."""

    def __init__(self, scenario: Scenario, formulas: Formulas) -> None:
        self._block, self._diagram, self._formulas = scenario.lone, scenario.diagram, formulas
        self._first = self._diagram.external_values(0.0, self._diagram.start(scenario.x0).tolist())
        self._used = formulas.externals_used
        self.first_externals = [self._first[name] for name in self._used]
        self._steady_inputs = lru_cache(maxsize=1)(self._steady_inputs_at)

    def design(self, now: Sequence[float]) -> Design:
        """Return the design for the time, the state and the external signals that the game reads."""
        start, x0, used = np.split(np.array(now, float), [1, 1 + self._formulas.game.n])
        external = tuple((self._first | dict(zip(self._used, used.tolist(), strict=True))).values())
        steady = self._steady_inputs(external) if self._used else None
        nonlinear = NonlinearGame(self._formulas, x0, float(start[0]), np.array(external, float), steady)
        return replace(self._block.design, about=None, nonlinear=nonlinear)

    def _steady_inputs_at(self, external: tuple[float, ...]) -> Array | None:
        """Return the inputs that hold the target, or None if it moves with more than the external signals."""
        block, diagram = self._block, self._diagram
        given: dict[Key, float] = dict(zip(self._first, external, strict=True))
        if diagram.graph.sources([("target", 0)], given):
            return None
        target = np.array(diagram.graph.program([("target", 0)], given).run(given)["target", 0])
        about = block.design.about and at_target(diagram, target, given)
        return _steady_inputs(block, about, Tracking(block.tracking.feedforward), target)
