"""Nonlinear games: beside pydgens, and how often a crossing is solved.

pydgens needs Python 3.12. Set PYDGENS_PYTHON to an interpreter that has it, if this one does not.
"""

import itertools
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.timing import best, capped, shown
from diffgame_cli.concepts import solve
from diffgame_cli.errors import SolveError
from diffgame_cli.spec import Spec, build_study

_CROSSING = Path(__file__).parents[1] / "specs" / "crossing.yaml"
_TOLERANCE = {"tolerances.residual": 1e-6}
_CARS = range(1, 5)
_GAP = 4.0  # of the crossing's rule

_UNICYCLE = {
    "system": {
        "time": "sampled",
        "dt": 0.1,
        "states": ["px", "py", "heading", "v"],
        "inputs": ["turn", "accel"],
        "dynamics": {"px": "v * cos(heading)", "py": "v * sin(heading)", "heading": "turn", "v": "accel"},
    },
    "objectives": [
        {"name": "steer", "cost": "px^2 + py^2 + turn^2"},
        {"name": "drive", "cost": "(v - 1)^2 + accel^2"},
    ],
    "horizon": 20,
    "simulation": {"x0": [1, 1, 0, 0.5]},
}


def _cars():
    """The crossing with a cost of nearness, since pydgens's feedback solver takes no rules or limits."""
    dynamics, objectives, x0 = {}, [], []
    for i in _CARS:
        way = i * np.pi / 2
        dynamics |= {
            f"x{i}": f"speed{i} * cos(heading{i})",
            f"y{i}": f"speed{i} * sin(heading{i})",
            f"heading{i}": f"turn{i}",
            f"speed{i}": f"push{i}",
        }
        aside = f"x{i} * sin({way}) - y{i} * cos({way}) - 1.5"
        parts = [f"4 * ({aside})^2 + (speed{i} - 6)^2 + 20 * turn{i}^2 + push{i}^2"]
        parts += [f"100 * exp(-((x{i} - x{j})^2 + (y{i} - y{j})^2) / 8)" for j in _CARS if j != i]
        objectives.append({"name": f"car{i}", "size": 2, "cost": " + ".join(parts)})
        x0 += _in_lane(i, 16 + i / 2, 1.5, 6.0)
    inputs = [f"{name}{i}" for i in _CARS for name in ("turn", "push")]
    system = {"time": "sampled", "dt": 0.1, "states": list(dynamics), "inputs": inputs, "dynamics": dynamics}
    return {"system": system, "objectives": objectives, "horizon": 6, "simulation": {"x0": x0}}


def _in_lane(car, distance, lane, speed):
    way = car * np.pi / 2
    sin, cos = float(np.sin(way)), float(np.cos(way))
    return [lane * sin - distance * cos, -lane * cos - distance * sin, way, speed]


def _problem(source, overrides=None):
    spec = Spec.from_python(source) if isinstance(source, dict) else Spec.read(str(source))
    return build_study(spec, _TOLERANCE | (overrides or {})).scenario.blocks[0].design.problem


def _ours(source):
    """In a new process: the first call, from the spec to the certificate, and a repeat of that solve."""

    def work():
        import diffgame_cli.concepts.nonlinear  # noqa: F401  (neither side's imports are timed)

        began = time.perf_counter()
        problem = _problem(source)
        solve(problem)
        first = time.perf_counter() - began
        repeat, solution = best(lambda: solve(problem), 2.5)
        return first, repeat, solution.iterations, solution.path.states

    return capped(work, 120)


def beside_pydgens():
    peer = [
        os.environ.get("PYDGENS_PYTHON", sys.executable),
        str(Path(__file__).with_name("pydgens_peer.py")),
    ]
    for name, source in (("unicycle", _UNICYCLE), ("cars", _cars()), ("crossing.yaml", _CROSSING)):
        first, repeat, iterations, states = _ours(source)
        yield f"{name}: first call {shown(first)}, repeat {shown(repeat)}, {iterations} iterations"
        if source is _CROSSING:
            continue
        done = subprocess.run(
            [*peer, name, json.dumps(source["simulation"]["x0"])], capture_output=True, text=True
        )
        if done.returncode:
            yield f"  pydgens did not run ({done.stderr.strip().splitlines()[-1]}); set PYDGENS_PYTHON"
            continue
        theirs = json.loads(done.stdout.splitlines()[-1])
        apart = np.abs(np.array(theirs["states"]) - states).max()
        yield (
            f"  pydgens: first call {shown(theirs['first'])} ({theirs['first'] / first:.2g}x our first), "
            f"repeat {shown(theirs['repeat'])} ({theirs['repeat'] / first:.2g}x our first, "
            f"{theirs['repeat'] / repeat:.2g}x our repeat); converged: {theirs['converged']}; "
            f"its states are within {apart:.2g} of ours"
        )


def crossings(count=200):
    """Each car starts 14 to 20 m from the middle, up to 0.3 m off its lane, at 5 to 7 m/s."""
    problem = _problem(_CROSSING)
    names = problem.game.names.states
    columns = np.array(
        [[names.index(f"{name}_{i}") for name in ("x", "y", "heading", "speed")] for i in _CARS]
    )
    seconds, restarted, frozen, largest_gain = [], 0, 0, 0.0
    for seed in range(count):
        draws = np.random.default_rng(seed).uniform([14, 1.2, 5], [20, 1.8, 7], (4, 3))
        x0 = np.zeros(len(names))
        x0[columns] = [_in_lane(car, *draw) for car, draw in zip(_CARS, draws, strict=True)]
        try:
            solution = solve(replace(problem, nonlinear=replace(problem.nonlinear, x0=x0)))
        except SolveError as error:
            yield f"seed {seed}: {error}"
            continue
        places = solution.path.states[:, columns[:, :2]].swapaxes(0, 1)
        least = min(np.hypot(*(one - other).T).min() for one, other in itertools.combinations(places, 2))
        if least < _GAP - 1e-5 or np.isnan(solution.certificate.gaps).any():
            yield f"seed {seed}: least distance {least:.6g} m; {' '.join(solution.warnings)}"
            continue
        seconds.append(solution.seconds)
        restarted += solution.path.restarts > 0
        frozen += "frozen" in solution.method
        largest_gain = max(largest_gain, solution.certificate.gaps.max())
    yield (
        f"{len(seconds)} of {count} certified with no collision; median {shown(np.median(seconds))}, longest "
        f"{shown(max(seconds))}; {restarted} restarted, {frozen} froze their gains; "
        f"largest gain by deviating {largest_gain:.1e}"
    )
