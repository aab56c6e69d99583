"""Specs to test with, and checks that share no formula with the package."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.linalg as sl

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
PENDULUM = SPECS / "pendulum.yaml"
COMMAND = [sys.executable, "-m", "diffgame_cli"]

# Its gain is [1, sqrt(3)].
DOUBLE_INTEGRATOR = """\
name: plant
system:
  states: [position, speed]
  A: [[0, 1], [0, 0]]
  B: [[0], [1]]
objectives:
  - name: hold
    Q: [[1, 0], [0, 1]]
    R: 1
"""


def process(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


def write(path, spec):
    path = Path(path)
    text = spec if isinstance(spec, str) else json.dumps(spec, default=lambda array: array.tolist())
    path.write_text(text, encoding="utf-8")
    return path


def game(A, Bs, Qs, Rs, time="continuous", **keys):
    objectives = [
        {"name": f"p{k}", "B": B, "Q": Q, "R": R} for k, (B, Q, R) in enumerate(zip(Bs, Qs, Rs, strict=True))
    ]
    return {"system": {"time": time, "A": A}, "objectives": objectives, **keys}


def random_game(seed, time="continuous", n=3, sizes=(1, 2), **keys):
    rng = np.random.default_rng(seed)

    def weight(size):
        root = rng.normal(size=(size, size))
        return root @ root.T + 0.5 * np.eye(size)

    A = rng.normal(size=(n, n)) / np.sqrt(n)
    Bs = [rng.normal(size=(n, size)) for size in sizes]
    return game(A, Bs, [weight(n) for _ in sizes], [weight(size) for size in sizes], time, **keys)


def parts(spec):
    objectives = spec["objectives"]
    return np.array(spec["system"]["A"], float), *(
        [np.array(one[key], float) for one in objectives] for key in "BQR"
    )


def lqr(A, B, Q, R, discrete=False, N=None):
    N = np.zeros_like(B) if N is None else N
    if discrete:
        P = sl.solve_discrete_are(A, B, Q, R, s=N)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T), P
    P = sl.solve_continuous_are(A, B, Q, R, s=N)
    return np.linalg.solve(R, B.T @ P + N.T), P


def assert_best_responses(spec, answer, rtol=1e-7):
    """Each objective's gain and value are SciPy's LQR answer to the others' gains."""
    A, Bs, Qs, Rs = parts(spec)
    gains = [np.array(one["K"]) for one in answer["objectives"]]
    for k, own in enumerate(answer["objectives"]):
        others = A - sum(B @ K for j, (B, K) in enumerate(zip(Bs, gains, strict=True)) if j != k)
        K, P = lqr(others, Bs[k], Qs[k], Rs[k], spec["system"]["time"] == "discrete")
        assert_close(own["K"], K, rtol)
        assert_close(own["P"], P, rtol)


def assert_close(found, expected, rtol=1e-8):
    """Beside the largest expected entry, so that zeros are no special case."""
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * (np.abs(expected).max() or 1.0))
