"""Specs to test with, checks that share no formula with the package, and the check of a failure."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl

from diffgame_cli.errors import DiffgameError

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
PENDULUM = SPECS / "pendulum.yaml"
# Solving or running each of these takes from half a second to many.
LONG_EXAMPLES = {"crane", "crossing", "pendulum_limits", "quadrotor", "rooms", "swing_up"}
QUICK_EXAMPLES = [path for path in SPECS.glob("*.yaml") if path.stem not in LONG_EXAMPLES]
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


def slow_except(cases, *quick):
    """Return the cases for `parametrize`, marked as slow unless their first argument is one of `quick`."""

    def marked(*values):
        return pytest.param(*values, marks=() if values[0] in quick else pytest.mark.slow)

    return [marked(*case) if isinstance(case, tuple) else marked(case) for case in cases]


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


EXIT_CODES = {"error": 1, "invalid": 2, "failed": 3, "interrupted": 130}


def assert_failure(failure, kind, place="", *names):
    """Assert a failure's kind and place, whatever its wording. Only `test_messages.py` asserts that.

    `failure` is a finished command, an exception, or a record with a status and a message. `kind` is a key
    of EXIT_CODES. `place` is a field or a file, whole and as messages begin ("s.yaml:9: objectives.hold.R",
    or its end), or else a flag, a line, a cell or a time ("--set", "A.csv: line 2", "t = 4"), or "" if the
    failure has none. `names` tell apart the causes that share a place: they are the user's own names and
    numbers, or the second place of a conflict, and must stand in the same message as the place.
    """
    __tracebackhide__ = True
    found, messages = _kind_and_messages(failure)
    assert found == kind, f"the kind is {found}, not {kind}: {messages}"
    assert not any("internal error" in message for message in messages), messages
    assert any(is_about(message, place, *names) for message in messages), (
        f"no message has the place {place!r} and the names {names}: {messages}"
    )


@contextmanager
def fails(kind, place="", *names):
    """Assert that the block raises a failure of this kind and place, as `assert_failure` does."""
    with pytest.raises(DiffgameError) as raised:
        yield raised
    assert_failure(raised.value, kind, place, *names)


def is_about(message, place, *names):
    if re.fullmatch(r"(.*: )?[^-\s]\S*", place):  # a field or a file
        start = re.search(rf"(^|: |/){re.escape(place)}( \(as overridden\))?: ", message)
        return bool(start) and is_about(message[start.end() :], "", *names)
    whole = r"(?<![\w.-])(?<!\d,)(?<!\w:){}(?![\w-]|[.,]\w)"  # "1" is not in "11", "-1", "1.5" or "s.yaml:1"
    return all(re.search(whole.format(re.escape(name)), message) for name in (place, *names) if name)


def _kind_and_messages(failure):
    if isinstance(failure, DiffgameError):
        assert failure.exit_code == EXIT_CODES[failure.status]
        return failure.status, str(failure).splitlines()
    if isinstance(failure, dict):
        return failure["status"], failure.get("message", "").splitlines()
    is_process = isinstance(failure, subprocess.CompletedProcess)
    code, out, err = (failure.returncode, failure.stdout, failure.stderr) if is_process else astuple(failure)
    kind = next((kind for kind in EXIT_CODES if EXIT_CODES[kind] == code), f"exit code {code}")
    if out and out.startswith("{") and out.count("\n") == 1:
        assert json.loads(out)["status"] == kind, f"the exit code is {code}: {out}"
    err = re.sub(r"(?m)^ +\d* \| .*\n", "", err)  # an excerpt of the spec would hold every name
    return kind, re.findall(r"(?m)^(?:error: |(?=interrupted))(.*(?:\n .*)*)", err)
