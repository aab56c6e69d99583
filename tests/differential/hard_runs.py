"""Runs of hard loops against 256-bit ones: `python -m differential.hard_runs FIRST_SEED COUNT`."""

import sys
import warnings
from collections import Counter

import numpy as np
import scipy.linalg as sl
from differential.hard_loops import hard_spec
from differential.reference.precise_runs import PreciseLoop

from diffgame_cli.analysis.findings import value_of
from diffgame_cli.analysis.runs import run_scenario
from diffgame_cli.errors import DiffgameError
from diffgame_cli.simulation.linear_loop import feedback_law, on_model
from diffgame_cli.spec import Spec, build_study

ROWS = 16
TOLERANCE = 1e-4


def hard_run(seed):
    """Return a hard spec, perhaps sampled, or with an integral, a target, a true plant or an idle limit."""
    spec, kind = hard_spec(seed)
    rng = np.random.default_rng([seed, 1])
    system, simulation = spec["system"], spec["simulation"]
    A, sizes = system["A"], simulation["x0"]
    sampled, integral, target, true_plant, limit = rng.random(5) < [0.35, 0.25, 0.35, 0.2, 0.08]
    if sampled and "dt" not in system:
        system |= {"time": "sampled", "dt": 10 ** rng.uniform(-3, -1)}
    step = 1 if system.get("time") == "discrete" else system.get("dt", 10 ** rng.uniform(-2, -1))
    simulation |= {"duration": 128 * step, "samples": ROWS + 1}
    if integral:
        system["outputs"] = ["y"]
        spec["objectives"][0]["integral"] = {"y": 10 ** rng.uniform(-1, 1)}
    if target:
        simulation["target"] = sizes * rng.normal(size=len(A))
    if limit:
        system["limits"] = {"u1": 1e30}
    if "poles" in spec.get("observer", {}):
        spec["observer"] |= {"process_noise": np.diag(sizes**2), "sensor_noise": 10 ** rng.uniform(-10, 1)}
    true_A = A.copy()
    if true_plant:
        true_A[-1, -1] *= 1 + 10 ** rng.uniform(-8, -2)
    return spec, true_A, kind


def _scenario(spec, true_A):
    A = spec["system"]["A"].tolist()
    if true_A[-1, -1] != A[-1][-1]:
        parameters, A[-1][-1] = {"corner": A[-1][-1]}, "corner"
        simulation = spec["simulation"] | {"parameters": {"corner": true_A[-1, -1]}}
        spec = spec | {
            "parameters": parameters,
            "system": spec["system"] | {"A": A},
            "simulation": simulation,
        }
    return build_study(Spec.from_python(spec)).scenario


def _paid(spec, moment):
    n, m = spec["system"]["B"].shape
    return [
        np.sum(sl.block_diag(own["Q"], np.eye(len(moment) - n - m) * own.get("integral", {}).get("y", 0),
                             np.diag(row) * own["R"]) * moment)
        for own, row in zip(spec["objectives"], np.eye(m), strict=True)
    ]  # fmt: skip


def errors_of(spec, true_A):
    """Return each result's relative error, which is None if it is unknown. Raises DiffgameError."""
    scenario = _scenario(spec, true_A)
    run = run_scenario(scenario)
    if run.message:
        return {"trajectory": None}
    trajectory, solved, gain = run.trajectory, run.solved_designs[0], scenario.observer_gain
    system, duration = spec["system"], scenario.duration
    change = system["A"] - np.eye(len(true_A)) * (system.get("time") == "discrete")
    steady = -np.linalg.pinv(system["B"]) @ change @ scenario.target
    precise = PreciseLoop(spec, true_A, solved.solution.physical_gain, gain and gain.L, steady)

    def apart(found, expected, size=None):
        if any(one is None for one in np.ravel(found)):
            return None
        return np.max(np.abs(np.subtract(found, expected)) / (np.abs(expected) if size is None else size))

    states, inputs = precise.rows(precise.step(duration / ROWS), ROWS)
    sizes = np.abs(np.vstack((states, trajectory.rows.states))).max(axis=0)
    efforts = np.abs(np.vstack((inputs, trajectory.rows.inputs))).max(axis=0) + 1e-300
    shown = trajectory.rows.take(trajectory.shown)
    final = trajectory.final_errors[: len(sizes)] + scenario.target
    errors = {
        "trajectory": max(apart(shown.states, states, sizes), apart(shown.inputs, inputs, efforts)),
        "final state": apart(final, states[-1], np.abs(states).max(axis=0)),
    }
    if "limits" in system:  # the run is stepped, and to carry it on for its costs takes seconds
        return errors
    costs = _paid(spec, precise.run_moment(duration, trajectory.totals.covers_horizon))
    errors["costs"] = apart(list(trajectory.costs.values()), costs)
    poles = on_model(scenario, true_A, system["B"], feedback_law(solved))[0].poles
    errors["poles"] = precise.pole_error(poles)
    if (np.abs(poles).max() < 1) if precise.dt else (poles.real.max() < 0):
        peaks, least = (
            [value_of(one) for one in run.response.peaks.values()],
            precise.peaks(duration) + 1e-300,
        )
        # A grid can only bound a peak: from below, and loosely from above.
        errors["peaks"] = None if None in peaks else apart(peaks, np.clip(peaks, 0.999 * least, 2 * least))
        if observer := spec.get("observer"):
            moment = precise.mean_moment(observer["process_noise"], observer["sensor_noise"], duration)
            errors["noise costs"] = apart(list(map(value_of, run.noise_costs.values())), _paid(spec, moment))
    return errors


def judged(seed):
    """Return "right", "wrong", "unknown" or "refused" for each result, and the errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            errors = errors_of(*hard_run(seed)[:2])
        except DiffgameError as error:
            return {"run": "refused"}, str(error)
        except RuntimeWarning as warning:
            return {"run": "wrong"}, str(warning)
    return {
        name: "unknown" if error is None else "right" if error <= TOLERANCE else "wrong"
        for name, error in errors.items()
    }, errors


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    counts = Counter()
    for seed in range(first, first + count):
        outcomes, errors = judged(seed)
        worst = next(one for one in ("wrong", "refused", "unknown", "right") if one in outcomes.values())
        counts.update([*outcomes.items(), ("all draws", worst)])
        if worst != "right":
            print(f"seed {seed} ({hard_run(seed)[2]}) is {worst}: {errors}", flush=True)
    for (name, outcome), number in sorted(counts.items()):
        print(f"{name}: {number} {outcome}")
