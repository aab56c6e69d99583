"""Flexible structures: light damping, stiffness and widely spread modes, beside SciPy's LQR."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg as sl
from scipy import io, sparse

from benchmarks.problems import Problem, structure
from benchmarks.solvers import ours
from benchmarks.timing import best, shown

SEEDED = {
    "light damping": {"damping": 0.0005, "decades": 1},
    "weak actuators": {"authority": 0.01},
    "strong actuators": {"authority": 30},
    "stiff": {"damping": 0.02, "decades": 5},
}


def structures():
    for name, keys in SEEDED.items():
        yield from _beside_scipy(name, structure(50, 3, **keys))


def public_models():
    """BENCHMARK_MODELS lists .mat files with A, B and C, or the NAME_A.mtx of three Matrix Market files."""
    paths = [Path(path) for path in os.environ.get("BENCHMARK_MODELS", "").split(os.pathsep) if path]
    if not paths:
        yield "set BENCHMARK_MODELS to the models' files"
    for path in paths:
        A, B, C = _matrices(path)
        pairs = list(zip(B.T, C, strict=True))  # objective i has input i, and weighs output i
        Bs = [column[:, None] for column, _ in pairs]
        Qs = [np.outer(row, row) for _, row in pairs]
        yield from _beside_scipy(path.stem, Problem(A, Bs, Qs, [np.eye(1)] * len(pairs)))


def _matrices(path):
    if path.suffix == ".mat":
        held = io.loadmat(path)
        found = [held[letter] for letter in "ABC"]
    else:
        found = [io.mmread(path.with_stem(path.stem[:-1] + letter)) for letter in "ABC"]
    return [np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float) for matrix in found]


def _beside_scipy(name, game):
    """The game, and one objective with the sum of its costs, each over SciPy's time for the latter."""
    team = Problem(game.A, [np.hstack(game.Bs)], [sum(game.Qs)], [sl.block_diag(*game.Rs)])
    theirs, P = best(partial(sl.solve_continuous_are, team.A, *team.Bs, *team.Qs, *team.Rs))
    assert team.residual([P]) < 1e-6
    for problem in (game, team) if len(game.Bs) > 1 else (team,):
        seconds = ours(problem)[0]
        yield (
            f"{name}, {len(game.A)} states, {len(problem.Bs)} objectives: "
            f"{shown(seconds)}, {seconds / theirs:.2g}x the time of solve_continuous_are"
        )
