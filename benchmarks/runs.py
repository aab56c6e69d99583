"""A nonlinear run, beside python-control on the same closed loop."""

import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import diffgame_cli
from benchmarks.timing import beside, shown
from diffgame_cli.controllers import design
from diffgame_cli.expressions.symbols import FastCall, RowCall
from diffgame_cli.simulation.run import simulate
from diffgame_cli.spec import Spec, build_study

_PENDULUM = Path(__file__).parents[1] / "specs" / "pendulum_nonlinear.yaml"
_START = np.array([2, np.pi / 3, 0, 0])
_UPRIGHT = np.array([0, np.pi, 0, 0])
_LIMITS = np.array([200.0, 20.0])
_TOLERANCES = {"rtol": 1e-9, "atol": 3e-12}  # those of our integrator
_METHODS = ("RK45", "DOP853", "LSODA")  # the first is python-control's default
_ROUNDS = 20
_AGREEMENT = 1e-6  # of each state's swing


def _pendulum_rates(gain):
    """The spec's closed loop, written out under u = -gain (x - upright)."""
    cart, rod, arm, g = 10.0, 1.0, 0.5, 9.81
    inertia = rod * arm**2 + rod / 12

    def rates(t, state, *_):
        _, theta, speed, spin = state
        force, torque = np.minimum(np.maximum(gain @ (_UPRIGHT - state), -_LIMITS), _LIMITS)
        gust = 5.0 if 3 < t < 3.3 else 0.0
        sin, coupling = np.sin(theta), rod * arm * np.cos(theta)
        det = (cart + rod) * inertia - coupling**2
        push = force + rod * arm * sin * spin**2
        turn = torque + gust - rod * arm * g * sin
        acceleration = (inertia * push - coupling * turn) / det
        return [speed, spin, acceleration, ((cart + rod) * turn - coupling * push) / det]

    return rates


def _timed(work, *arguments, **options):
    began = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - began, result


@contextmanager
def _counted(seconds, name, owner, attribute):
    """Add the CPU time of each call of that function or method to seconds[name]."""
    original = getattr(owner, attribute)

    def counting(*arguments):
        spent, result = _timed(original, *arguments)
        seconds[name] += spent
        return result

    with patch.object(owner, attribute, counting):
        yield


def shares_of_time(work, *arguments):
    """The shares of its time that no change to the simulator's Python code could remove."""
    seconds = Counter()
    with (
        _counted(seconds, "solving games", design, "solve"),
        _counted(seconds, "CVODES", FastCall, "__call__"),
        _counted(seconds, "CasADi's evaluation of rows", RowCall, "__call__"),
    ):
        whole, _ = _timed(work, *arguments)
    return ", ".join(f"{name} {spent / whole:.0%}" for name, spent in seconds.most_common())


def pendulum_run():
    """Our run starts from the spec's model, so it includes solving the game and compiling the loop.

    The two sides take turns, and each counts its least CPU time.
    """
    import control

    spec = Spec.read(str(_PENDULUM))
    run = simulate(build_study(spec, None).scenario)
    times = run.time[run.shown]
    states = run.groups["states"].values[run.shown].T
    rates = _pendulum_rates(run.solved_designs[0].solution.physical_gain)
    peer = partial(control.input_output_response, control.nlsys(rates, None, states=len(states), inputs=0))
    ours, whole, apart = [], [], {}
    theirs = {method: [] for method in _METHODS}
    for _ in range(_ROUNDS):
        scenario = build_study(spec, None).scenario  # a new one, so that no run finds work done for it
        ours.append(_timed(simulate, scenario)[0])
        whole.append(_timed(diffgame_cli.simulate, _PENDULUM)[0])
        for method in _METHODS:
            seconds, response = _timed(
                peer, times, 0, _START, solve_ivp_method=method, solve_ivp_kwargs=_TOLERANCES
            )
            apart[method] = (np.abs(response.states - states).max(axis=1) / np.ptp(states, axis=1)).max()
            assert apart[method] < _AGREEMENT, f"{method} is {apart[method]:.1e} away"
            theirs[method].append(seconds)
    for method in _METHODS:
        line = beside(min(ours), f"python-control with {method}", partial(min, theirs[method]))
        yield f"the run: {line}; the states agree to {apart[method]:.0e}"
    yield f"of the run's time: {shares_of_time(simulate, build_study(spec, None).scenario)}"
    yield f"with reading the spec, the look-ahead and every metric: {shown(min(whole))}"
