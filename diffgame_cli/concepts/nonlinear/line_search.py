"""How much of a step to take."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.nonlinear.backward import Quadratic, Step
from diffgame_cli.concepts.nonlinear.course import Course, Path
from diffgame_cli.concepts.nonlinear.penalties import Penalties
from diffgame_cli.linalg import Array

_SHORTEST = 1e-6
_SUFFICIENT = 0.1  # the share of the promised decrease that a step must deliver
_ROUNDING = 1e-13  # of a cost
_TINY = 1e-6  # a step, beside the inputs, whose effect on a cost may be lost in rounding


class Search(NamedTuple):
    course: Course
    penalties: Penalties
    before: Path
    model: Quadratic
    step: Step
    costates: Array  # with which the model was made, or the step's if it has no curvature of the dynamics

    def shortened(self, longest: float) -> tuple[float, Path]:
        """Halve the step until no objective fares much worse than the model foresaw. Its length may end at 0.

        For one objective that is Armijo's rule. In a game a cost may well rise, through the others' moves.
        """
        course, before, step = self.course, self.before, self.step
        merits = self.penalties.merits(before)
        weighted = step.offsets * course.shares[course.game.owner]
        by_step = np.einsum("ka,kab,kb->k", weighted, step.own_curvatures, step.offsets)
        decrement = course.discounts[:-1] @ np.abs(by_step)
        noise = _ROUNDING * course.discounts @ np.abs(merits) @ course.shares
        is_tiny = (np.abs(step.offsets) <= _TINY * before.sizes[course.game.n :]).all()
        for length, path in self._trials(longest):
            promised = length * (1 - length / 2) * decrement
            change = course.discounts @ (self.penalties.merits(path) - merits)
            foreseen = -promised / course.shares if len(change) == 1 else self._foreseen(path)
            if is_tiny or (course.shares * (change - foreseen)).max() <= (1 - _SUFFICIENT) * promised + noise:
                return length, path
        return 0.0, before

    def _trials(self, length: float) -> Iterator[tuple[float, Path]]:
        """Those on which every expression has a value."""
        box = self.course.box(self.penalties.pulls(self.before.sides) > 0)
        while length >= _SHORTEST:
            aims = self.before.points.copy()
            aims[:-1, self.course.game.n :] += length * self.step.offsets
            path = self.course.follow(aims, self.step.gains, box)
            if path.is_finite:
                yield length, path
            length /= 2

    def _foreseen(self, path: Path) -> Array:
        """The model's change in each cost. The costates price what the linear dynamics miss of the move."""
        model, discounts = self.model, self.course.discounts
        moved = path.points - self.before.points
        slopes = model.gradients + (model.hessians @ moved[:, None, :, None])[..., 0] / 2
        direct = np.einsum("k,kia,ka->i", discounts, slopes, moved)
        missed = moved[1:, : self.course.game.n] - (model.dynamics @ moved[:-1, :, None])[..., 0]
        return np.asarray(direct - np.einsum("k,kia,ka->i", discounts[1:], self.costates[1:], missed))
