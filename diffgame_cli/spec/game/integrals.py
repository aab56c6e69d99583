"""`objectives[].integral`: the signals whose errors a game integrates, and what each objective pays."""

import math

import numpy as np

from diffgame_cli.controllers.design import Design
from diffgame_cli.errors import Path
from diffgame_cli.model.augmentation import integrals_of
from diffgame_cli.model.steady_state import holdable_signals
from diffgame_cli.spec.parsing.schema import Play
from diffgame_cli.spec.plant.outputs import Outputs, read_readout
from diffgame_cli.spec.values.dimensions import Dimensions
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import listed

_OFF = ("none", "off", "false")


class IntegralBuilder:
    def __init__(
        self, evaluator: Evaluator, base: Path, play: Play, dimensions: Dimensions, outputs: Outputs | None
    ) -> None:
        self._play = play
        self._is_first = True
        self.weights = [  # each with its objective, its name and its place
            (index, name, (*base, "objectives", index, "integral", name), node)
            for index, objective in enumerate(play.objectives[: len(dimensions.own)])
            for name, node in objective.integral.items()
        ]
        self._places: dict[str, Path] = {}
        for _, name, path, _ in self.weights:
            self._places.setdefault(name, path)
        mentions = [(path, name) for name, path in self._places.items()]
        self._integrated = read_readout(evaluator, mentions, dimensions, outputs) if mentions else None
        self.tracking_time = self._tracking_time(evaluator, (*base, "anti_windup"))
        if mentions:
            self._refuse_pairs(evaluator, base, mentions[0][0])

    def _tracking_time(self, evaluator: Evaluator, path: Path) -> float | None:
        node = self._play.anti_windup
        if node is not None and not self.weights:
            evaluator.note(
                path,
                "anti-windup needs integral action, and no objective has any",
                "Remove it, or add integral.",
            )
        if isinstance(node, str) and node.strip().lower() in _OFF:
            return math.inf
        return evaluator.number(path, node, 0)

    def _refuse_pairs(self, evaluator: Evaluator, base: Path, path: Path) -> None:
        play = self._play
        if play.update and play.update.hold_input:
            hint = "Use system.time: sampled, which holds the inputs and samples the errors."
            other = (*base, "update", "hold_input")
            evaluator.note(path, "integral cannot be combined with hold_input", hint, other)
        if play.worst_case and play.system.time == "sampled":
            problem = "the worst-case gain of a sampled game is not found with integral"
            evaluator.note(path, problem, "Use continuous or discrete time.", (*base, "worst_case"))

    def refuse_feedthrough(self, evaluator: Evaluator) -> None:
        """Refuse to integrate an output with a D, whose target follows a changing model's steady input."""
        for name, row in zip(self._places, self._integrated.D if self._integrated else (), strict=False):
            if row.any():
                problem = "an output with direct feedthrough (D) cannot be integrated while the model changes"
                evaluator.note(
                    self._places[name], problem, "Integrate a state, or fix the model.", ("system", "D")
                )

    def augmented(
        self, evaluator: Evaluator, design: Design | None, warnings: dict[str, None]
    ) -> Design | None:
        """Return an unsampled design with its integrals. Without a design, the weights are only checked."""
        if not self.weights:
            return design
        before = len(evaluator.mistakes)
        names = list(self._places)
        weights = np.zeros((len(self._play.objectives), len(names)))
        for index, name, path, node in self.weights:
            if node is None:
                evaluator.note(path, "the weight is missing", "Give a number, as in {position: 10}.")
            weight = evaluator.number(path, node) or 0.0
            if weight < 0 and not self._play.solver.allow_indefinite:
                hint = "Correct it, or set solver.allow_indefinite: true if that is meant."
                evaluator.note(path, f"the weight {weight:g} is negative", hint)
            weights[index, names.index(name)] = weight
        if design is None or self._integrated is None or len(evaluator.mistakes) > before:
            return None
        design = design.augmented(integrals_of(self._integrated, weights))
        game = design.game
        is_judged = game.horizon is None or self._is_first  # a finite horizon is evaluated at many times
        self._is_first = False
        if is_judged and (held := holdable_signals(game)) < len(names):
            problem = (
                f"there are more integrals than the inputs can hold: in steady state they can set {held} of "
                f"the {len(names)} ({listed(names)})"
            )
            if game.horizon is None:
                hint = (
                    "Integrate fewer. Each needs an input of its own, and a speed cannot be held away from "
                    "zero while its position is at rest."
                )
                evaluator.note(self._places[names[-1]], problem, hint)
                return None
            warnings[problem] = None
        return design
