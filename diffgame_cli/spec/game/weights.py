"""The objectives' weights, gathered into one symmetric matrix each and checked."""

from dataclasses import dataclass
from types import EllipsisType
from typing import Any

import numpy as np

from diffgame_cli.errors import Path
from diffgame_cli.linalg import Array, block_diagonal, symmetric
from diffgame_cli.linalg.stacks import diagonal, or_nan
from diffgame_cli.spec.parsing.schema import Objective
from diffgame_cli.spec.plant.outputs import Outputs
from diffgame_cli.spec.values.dimensions import Dimensions
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted, suggestion

_ALLOW = "Correct it, or set solver.allow_indefinite: true if that is meant."


@dataclass(frozen=True)
class Weights:
    evaluator: Evaluator
    dimensions: Dimensions
    allow_indefinite: bool
    outputs: Outputs | None
    to_physical: Array | None
    remedy: str = _ALLOW  # for a matrix that is not definite

    def square(self, path: Path, node: Any, size: Size | None, strict: bool = False) -> Array | None:
        """Return a symmetric weight that is positive semidefinite, or definite if `strict`."""
        matrix = self.evaluator.matrix(path, node, size, size)
        if matrix is None:
            return None
        weights = diagonal(matrix)
        lowest = weights.min()
        is_diagonal = np.count_nonzero(matrix) == np.count_nonzero(weights)
        if is_diagonal and (lowest > 0 or (lowest == 0 and not strict)):
            return matrix
        # Each entry is judged beside its own row's and column's weight, so that units do not matter.
        scale = np.sqrt(np.abs(weights))[..., None]
        allowed = 1e-8 * (scale * scale.mT + np.abs(matrix)) + _rounding(matrix)
        is_skew = np.abs(matrix - matrix.mT) > allowed
        if not self.evaluator.holds(~is_skew.any(axis=(-2, -1))):
            i, j = np.argwhere(is_skew)[0].tolist()
            problem = (
                f"it is not symmetric: entry ({i + 1}, {j + 1}) is {matrix[i, j]:.10g} but ({j + 1}, "
                f"{i + 1}) is {matrix[j, i]:.10g}"
            )
            self.evaluator.note(path, problem, "Make the two equal; only their mean would count.")
            return None
        return self._definite(path, "it", symmetric(matrix), strict)

    def _definite(self, path: Path, what: str, matrix: Array, strict: bool) -> Array | None:
        if self.allow_indefinite:
            return matrix
        noise = 0.0 if strict else _rounding(matrix)  # a diagonal entry this small stands for zero
        lifted = matrix + np.eye(matrix.shape[-1]) * (2 * noise * (np.abs(matrix) <= noise))
        scale = np.sqrt(np.abs(diagonal(lifted)))[..., None] + 1e-150
        least = or_nan(np.linalg.eigvalsh, lifted / scale.mT / scale)[..., 0]
        if self.evaluator.holds(least > (1e-14 if strict else -1e-9)):
            return matrix
        kind, lowest = "definite" if strict else "semidefinite", np.linalg.eigvalsh(matrix)[0]
        self.evaluator.note(
            path, f"{what} is not positive {kind}: its lowest eigenvalue is {lowest:.4g}", self.remedy
        )
        return None

    def of(self, path: Path, index: int, objective: Objective) -> tuple[Array, Array] | None:
        """Return the objective's weight on [x; v], and its terminal weight."""
        evaluator, dimensions = self.evaluator, self.dimensions
        before = len(evaluator.mistakes)
        has_cost = objective.cost is not None or objective.terminal_cost is not None
        if objective.Q is None and objective.Qy is None and not (objective.integral or has_cost):
            evaluator.note(
                path, "Q is missing", "Add Q, the weight on the states; or Qy, on the outputs; or a cost."
            )
        Q = self.square((*path, "Q"), "0" if objective.Q is None else objective.Q, dimensions.states)
        of_outputs = None if objective.Qy is None else self._of_outputs((*path, "Qy"), objective.Qy)
        # Through D, Qy weighs the inputs too. Only the sum then has to be definite.
        weighs_inputs = bool(objective.Qy is not None and self.outputs and self.outputs.D is not None)
        Qf = None if objective.Qf is None else self.square((*path, "Qf"), objective.Qf, dimensions.states)
        N = None
        if objective.N is not None:
            N = evaluator.matrix((*path, "N"), objective.N, dimensions.states, dimensions.virtual)
        R = self._input_weight(path, index, objective, strict=not (weighs_inputs or has_cost))
        if objective.Qy is not None and of_outputs is None:
            return None
        if Q is None or R is None or len(evaluator.mistakes) > before:
            return None
        n = Q.shape[-1]
        W = block_diagonal(Q, R)
        if of_outputs is not None:
            W += of_outputs
        if weighs_inputs and not has_cost:
            self._definite(path, "R + D'Qy D, on its own inputs,", W[n:, n:][self._block(index)], strict=True)
        if N is not None:
            W[..., :n, n:] += N
            W[..., n:, :n] += N.mT
            self._definite((*path, "N"), "the joint weight [[Q, N], [N', R]]", W, strict=False)
        return W, np.zeros_like(Q) if Qf is None else Qf

    def _of_outputs(self, path: Path, node: Any) -> Array | None:
        """Return G' Qy G, for the outputs y = G [x; v] with G = [C, D to_physical]."""
        outputs = self.outputs
        if outputs is None:
            in_cascade = path[0] == "games"
            hint = "In a cascade, weigh the game's own states with Q." if in_cascade else "Add system.C."
            self.evaluator.note(path, "Qy weighs the outputs, but there are none", hint)
            return None
        Qy = self.square(path, node, outputs.size)
        if Qy is None or outputs.C is None or self.to_physical is None:
            return None
        D = np.zeros((Qy.shape[-1], self.to_physical.shape[-2])) if outputs.D is None else outputs.D
        G = np.concatenate((outputs.C, D @ self.to_physical), axis=-1)
        return symmetric(G.mT @ Qy @ G)

    def _input_weight(self, path: Path, index: int, objective: Objective, strict: bool) -> Array | None:
        evaluator, dimensions = self.evaluator, self.dimensions
        blocks = {}
        if objective.R_joint is not None:
            here = (*path, "R_joint")
            if objective.R is not None or objective.R_others:
                other = (*path, "R" if objective.R is not None else "R_others")
                evaluator.note(here, "R_joint replaces R and R_others", "Keep one or the other.", other)
            R = self.square(here, objective.R_joint, dimensions.virtual)
            if R is not None:
                self._definite(here, "its block on the objective's own inputs", R[self._block(index)], strict)
            return R
        if objective.R is None and objective.cost is None and objective.terminal_cost is None:
            evaluator.note(path, "R is missing", "Add R, the weight on this objective's own inputs.")
        else:
            node = "0" if objective.R is None else objective.R
            blocks[index] = self.square((*path, "R"), node, dimensions.own[index], strict)
        others = [name for k, name in enumerate(dimensions.objectives) if k != index]
        for name, node in objective.R_others.items():
            here = (*path, "R_others", name)
            if name in others:
                owner = dimensions.objectives.index(name)
                blocks[owner] = self.square(here, node, dimensions.own[owner])
            else:
                is_own = name in dimensions.objectives
                hint = "Its own inputs are weighed by R." if is_own else suggestion(name, others)
                evaluator.note(here, f"{quoted(name)} is not another objective", hint, misspelt=True)
        if dimensions.virtual is None or not blocks or any(block is None for block in blocks.values()):
            return None
        R = evaluator.for_each(np.zeros((dimensions.virtual.count,) * 2))
        for owner, block in blocks.items():
            R[self._block(owner)] = block
        return R

    def _block(self, index: int) -> tuple[EllipsisType, slice, slice]:
        counts = [size.count for size in self.dimensions.own[: index + 1] if size]
        span = slice(sum(counts[:-1]), sum(counts))
        return ..., span, span


def _rounding(matrix: Array) -> Array:
    return np.asarray(1e-14 * np.abs(matrix).max(axis=(-2, -1), keepdims=True))
