"""A metric is that of the whole response, or null with its reason."""

import numpy as np
import pytest
import scipy.linalg as sl
from support import SPECS, game, random_game, write

from diffgame_cli import simulate, solve
from diffgame_cli.simulation.flows.cvodes import Integrator

RINGING = game([[0, 1], [-1, 0]], [[0, 1]], [1e-4], [1], simulation={"x0": [1, 0], "duration": 11})


def with_idle_limit(spec):
    return spec | {"system": spec["system"] | {"limits": {"u1": 1e9}}}


def both_simulators(test):
    return pytest.mark.parametrize("changed", [dict, with_idle_limit], ids=["exact", "stepwise"])(test)


def dense_response(spec, step, count):
    """The states of a continuous linear loop, on a fine even grid."""
    B = np.reshape(spec["objectives"][0]["B"], (-1, 1))
    poles, vectors = np.linalg.eig(spec["system"]["A"] - B @ solve(spec)["K"])
    time = step * np.arange(count)
    amplitudes = np.linalg.solve(vectors, spec["simulation"]["x0"])
    return time, (np.exp(time[:, None] * poles) * amplitudes @ vectors.T).real


@both_simulators
def test_a_run_that_ends_at_a_crossing_has_not_settled(changed):
    run = simulate(changed(RINGING))
    assert run["metrics"]["states"]["x1"]["settling_time"] is None
    assert "after the run ends" in run["reasons"]["states.x1.settling_time"]
    assert run["metrics"]["states"]["x1"]["steady_state_error"] is None
    time, states = dense_response(RINGING, 1e-3, 700_000)
    longer = simulate(changed(RINGING), {"simulation.duration": 600})["metrics"]["states"]["x1"]
    assert longer["settling_time"] == pytest.approx(time[np.abs(states[:, 0]) > 0.02][-1], abs=2e-3)
    assert longer["overshoot"] == pytest.approx(-100 * states[:, 0].min(), rel=1e-5)


def test_tune_finds_no_loophole_in_a_short_run(cli):
    bounds = "objectives.p0.Q=log:1e-8:1e-3"
    done = cli(
        "tune", write("s.yaml", RINGING), "--vary", bounds, "--require", "settling_time<=11", "--budget", 20
    )
    assert done.code == 3


@both_simulators
def test_sizes_that_come_after_the_run_are_found(changed):
    spec = game(
        [[0, 1], [0, 0]], [[0, 1]], [np.diag([1, 0])], [1], simulation={"x0": [1, 0], "duration": 0.5}
    )
    run = simulate(changed(spec))
    assert run["metrics"]["states"]["x1"]["overshoot"] == pytest.approx(100 * np.exp(-np.pi), rel=3e-5)
    assert run["metrics"]["states"]["x1"]["rise_time"] is None


@pytest.mark.parametrize("dt", [1e-2, 1e-4, 1e-7])
def test_fast_sampling_does_not_cut_the_response_short(dt):
    spec = game([[0, 1], [0, 0]], [[0, 1]], [np.diag([1, 0])], [100], "sampled", simulation={"x0": [1, 0]})
    spec["system"]["dt"] = dt
    run = simulate(spec)
    assert run["metrics"]["states"]["x1"]["overshoot"] == pytest.approx(100 * np.exp(-np.pi), rel=1e-4)
    assert run["convergence_time"] < run["duration"]


@both_simulators
def test_ringing_between_samples_is_seen_beside_a_slow_mode(changed):
    A = np.array([[0, 1, 0], [-400, -4, 0], [0, 0, -0.05]])
    spec = game(A, [[0, 1, 0]], [1], [1], "sampled", simulation={"x0": [1, 0, 1]})
    spec["system"]["dt"] = 0.1
    K = solve(spec)["K"]
    move = sl.expm(1e-5 * np.block([[A, np.eye(3, 1, -1)], [np.zeros(4)]]))
    state, lowest = np.array([1.0, 0, 1, 0]), 0.0
    for step in range(30_000):
        state[3] = state[3] if step % 10_000 else -K[0] @ state[:3]
        state = move @ state
        lowest = min(lowest, state[0])
    assert simulate(changed(spec))["metrics"]["states"]["x1"]["overshoot"] == pytest.approx(
        -100 * lowest, rel=1e-5
    )


def figures(run):
    found = {"convergence_time": run["convergence_time"], **run["costs"]}
    for group in run["metrics"].values():
        for name, own in group.items():
            found |= {
                f"{key}.{name}": own[key]
                for key in set(own) & {"rise_time", "settling_time", "overshoot", "peak"}
            }
    return found


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
@pytest.mark.parametrize("seed", range(3))
def test_a_longer_run_more_samples_or_an_idle_limit_change_no_figure(seed, time):
    spec = random_game(seed, time, simulation={"x0": [1, -2, 0.5]})
    spec["system"] |= {"C": [1, 1, 0]} | ({"dt": 0.2} if time == "sampled" else {})
    first = simulate(spec)
    assert None not in figures(first).values()
    for change in (
        {"simulation.duration": round(7 * first["duration"])},
        {"simulation.samples": 7},
        {"system.limits.u1": 1e9},
    ):
        assert figures(simulate(spec, change)) == pytest.approx(figures(first), rel=1e-4, abs=1e-5)


def test_outputs_have_step_metrics(cli):
    spec = game(np.diag([-1, -10]), [[0, 0]], [0], [1], simulation={"x0": [2, 1]})
    spec["system"] |= {"C": [1, -1], "outputs": ["gap"]}
    time = np.linspace(0, 8, 800_001)
    gap = 2 * np.exp(-time) - np.exp(-10 * time)
    found = simulate(spec)["metrics"]["outputs"]["gap"]
    assert found["settling_time"] == pytest.approx(np.log(100), rel=1e-6)
    assert found["rise_time"] == pytest.approx(time[gap < 0.1][0] - time[gap < 0.9][0], abs=2e-5)
    sweep = cli(
        "sweep", write("s.yaml", spec), "--vary", "objectives.0.R=1", "--run", "simulate", "--format", "json"
    )
    assert sweep.json["settling_time.gap"] == found["settling_time"]


def test_a_forced_loop_has_the_peak_of_its_steady_swing_and_an_unbounded_one_has_none():
    spec = game(0, [1], [1], [1], simulation={"x0": [0], "duration": 3})
    swing = simulate(spec, {"system.disturbances.u1": "sin(t) + cos(t)"})
    assert swing["metrics"]["inputs"]["u1"]["peak"] == pytest.approx(1, rel=1e-5)  # x = sin(t)
    ramp = simulate(spec, {"system.disturbances.u1": "t"})
    assert ramp["metrics"]["inputs"]["u1"]["peak"] is None
    assert "may grow" in ramp["reasons"]["inputs.u1.peak"]


def test_a_finite_horizon_ends_the_response():
    run = simulate(game(0, [1], [1], [1], horizon=2, simulation={"x0": [1]}))
    assert (run["convergence_time"], run["metrics"]["states"]["x1"]["settling_time"]) == (None, None)
    assert run["metrics"]["states"]["x1"]["steady_state_error"] == pytest.approx(100 / np.cosh(2))


@pytest.mark.slow
def test_a_cascade_leaves_out_what_is_no_step_and_every_null_has_a_reason():
    run = simulate(SPECS / "quadrotor.yaml", {"simulation.duration": 15})
    states = run["metrics"]["states"]
    assert max(own["overshoot"] or 0 for own in states.values()) < 100
    assert states["yaw"]["settling_time"] == pytest.approx(4.184, abs=0.01)
    assert "target keeps moving" in run["reasons"]["states.theta_dot.overshoot"]
    nulls = {
        f"states.{name}.{key}" for name, own in states.items() for key, value in own.items() if value is None
    }
    assert nulls == {key for key in run["reasons"] if key.startswith("states.")}


def test_a_small_game_with_updates_is_followed_until_its_cost_ends():
    """x' = -x / 10 under the gain 0.1, however often that is designed again."""
    spec = {
        "system": {"A": 0, "B": 1},
        "objectives": [{"name": "a", "Q": "0.01 + 0 * x1", "R": 1}],
        "update": {"period": 0.8},
        "simulation": {"x0": [1], "duration": 2},
    }
    run = simulate(spec)
    assert (run["costs_cover"], run["costs"]["a"]) == ("horizon", pytest.approx(0.1))


@pytest.mark.slow
def test_a_target_that_accelerates_for_ever_is_followed_within_the_budget(monkeypatch):
    """x'' + sqrt(3) x' + x = t^2 tends to t^2 - 2 sqrt(3) t + 4. Far out, rounding stalls the integrator."""
    stretches = []
    motion = Integrator.motion

    def counted(*arguments):
        stretches.append(None)
        assert len(stretches) < 1500
        return motion(*arguments)

    monkeypatch.setattr(Integrator, "motion", counted)
    simulation = {"x0": [4, -2 * 3**0.5], "target": ["t^2", 0], "duration": 10}
    run = simulate(game([[0, 1], [0, 0]], [[0, 1]], [1], [1], simulation=simulation))
    assert run["final_state"][0] == pytest.approx(104 - 20 * 3**0.5)
