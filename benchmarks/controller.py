"""A step of `diffgame_cli.controller`, beside NumPy's -K @ x of the same size."""

import timeit

import numpy as np

import diffgame_cli as dg

SIZES = ((4, 2), (20, 4))  # states and inputs
CALLS = 2000
ROUNDS = 25


def _spec(states, inputs, time, features):
    rng = np.random.default_rng(0)
    system = {"time": time, "A": rng.normal(size=(states, states)) / np.sqrt(states) - 1.5 * np.eye(states)}
    system |= {"B": rng.normal(size=(states, inputs)), "limits": {"u1": 10}}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"target": {"x1": 1}}}
    if time == "sampled":
        system["dt"] = 0.01
    if "observer" in features:
        spec["observer"] = {"measures": ["x1", "x2"], "process_noise": 1, "sensor_noise": 1}
    if "integral" in features:
        spec["objectives"][0]["integral"] = {"x1": 1}
    if "external" in features:
        spec |= {"signals": {"r": 1}, "external": ["r"], "simulation": {"target": {"x1": "r"}}}
    return spec


def _ratio(states, inputs, time, features):
    """The least time of each, from rounds in which they take turns."""
    controller = dg.controller(_spec(states, inputs, time, features))
    K, x, y = np.ones((inputs, states)), np.ones(states), np.full(len(controller.sensors), 0.5)
    told = {"r": 2.0} if controller.externals else None
    clock = iter(np.arange(CALLS * ROUNDS * 0.002, step=0.001).tolist())
    step = (
        (lambda: controller.step(y, None, told)) if controller.dt else lambda: controller.step(y, next(clock))
    )
    rounds = [[timeit.timeit(work, number=CALLS) for work in (step, lambda: -K @ x)] for _ in range(ROUNDS)]
    assert controller.status == "ok"
    ours, plain = np.min(rounds, axis=0) / CALLS
    return f"{1e6 * ours:.1f} µs, {ours / plain:.0f} times -K @ x"


def steps():
    kinds = [("sampled", ""), ("sampled", "observer"), ("sampled", "observer integral")]
    kinds += [("sampled", "observer integral external"), ("continuous", ""), ("continuous", "observer")]
    for states, inputs in SIZES:
        for time, features in kinds:
            yield f"{states} states, {time} {features or 'gain'}: {_ratio(states, inputs, time, features)}"
