"""Mean costs under noise, beside closed forms; and runs with noise, beside those means."""

import numpy as np
import pytest
import scipy.linalg as sl
from support import assert_close, random_game, write

import diffgame_cli


def lqg(seed, time, **system):
    rng = np.random.default_rng([seed, 2])
    spec = random_game(seed, time, 3, sizes=(2,))
    spec["system"] |= {"C": rng.normal(size=(2, 3)), **system}
    spec["observer"] = {"process_noise": np.diag(rng.uniform(0.2, 1, 3)), "sensor_noise": np.diag([0.1, 0.3])}
    spec["simulation"] = {"x0": [0, 0, 0]}
    return spec


def mean_cost(spec):
    return [one["noise_cost"] for one in diffgame_cli.solve(spec)["objectives"]]


@pytest.mark.parametrize("seed", range(3))
def test_one_objective_pays_the_textbook_lqg_cost(seed):
    spec = lqg(seed, "continuous")
    A, C = spec["system"]["A"], spec["system"]["C"]
    B, Q, R = (spec["objectives"][0][key] for key in "BQR")
    W, V = spec["observer"].values()
    X = sl.solve_continuous_are(A, B, Q, R)
    P = sl.solve_continuous_are(A.T, C.T, W, V)
    assert_close(mean_cost(spec), [np.trace(X @ W + P @ X @ B @ np.linalg.solve(R, B.T @ X))])
    spec["system"]["time"] = "discrete"
    X = sl.solve_discrete_are(A, B, Q, R)
    P = sl.solve_discrete_are(A.T, C.T, W, V)
    after = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)
    saving = A.T @ X @ B @ np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
    assert_close(mean_cost(spec), [np.trace(X @ W + after @ saving)])


def test_a_sampled_integrator_pays_for_the_noise_between_its_samples():
    """x has the variance s = W h / (1 - (1 - k h)^2) at perfect samples, and s (1 - k t)^2 + W t after."""
    h, W = 0.5, 3.0
    spec = {
        "system": {"time": "sampled", "dt": h, "A": 0, "B": 1, "C": 1},
        "objectives": [{"Q": 2, "R": 1}],
        "observer": {"process_noise": W, "sensor_noise": 1e-12},
        "discount_rate": 0.3,  # it changes the gain, and not the mean
    }
    k = diffgame_cli.solve(spec)["K"].item()
    s = W * h / (1 - (1 - k * h) ** 2)
    assert_close(mean_cost(spec), [2 * (s * (1 - k * h + (k * h) ** 2 / 3) + W * h / 2) + k**2 * s])


def test_quick_sampling_tends_to_the_continuous_cost():
    spec = lqg(1, "continuous", D=[[1, 0], [0.5, 2]])
    spec["objectives"][0]["integral"] = {"y1": 2}
    continuous = mean_cost(spec)
    spec["system"] |= {"time": "sampled", "dt": 1e-4}
    spec["observer"]["sensor_noise"] /= 1e-4
    assert_close(mean_cost(spec), continuous, 2e-3)


def noisy(time, duration, **system):
    return {
        "parameters": {"gain": 1},
        "system": {"time": time, "states": ["x"], "A": -0.5, "B": "gain", "C": 1, **system},
        "objectives": [{"Q": 2, "R": 1, "integral": {"x": 4}}],
        "observer": {"process_noise": 2, "sensor_noise": 0.5},
        "simulation": {
            "x0": [0],
            "noise": True,
            "seed": 4,
            "duration": duration,
            "parameters": {"gain": 1.2},
        },
    }


@pytest.mark.parametrize(
    ("spec", "rtol"),
    [
        (noisy("discrete", 6000, D=0.3), 0.06),
        pytest.param(noisy("sampled", 1500, dt=0.3), 0.1, marks=pytest.mark.slow),
        pytest.param(noisy("continuous", 120), 0.25, marks=pytest.mark.slow),
    ],
    ids=["discrete", "sampled", "continuous"],
)
def test_a_long_run_on_a_true_plant_pays_the_mean(spec, rtol):
    run = diffgame_cli.simulate(spec)
    assert run["costs_cover"] == "run"
    paid = run["costs"]["objective1"] / spec["simulation"]["duration"]
    assert paid == pytest.approx(run["noise_costs"]["objective1"], rel=rtol)


def test_the_estimate_errs_as_the_filter_says():
    spec = noisy("discrete", 4000)
    del spec["simulation"]["parameters"]
    P = diffgame_cli.solve(spec)["observer"]["P"].item()
    columns = diffgame_cli.simulate(spec)["trajectory"]
    assert np.var(columns["x"] - columns["estimate.x"]) == pytest.approx(P * 0.5 / (P + 0.5), rel=0.07)


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
def test_a_seed_fixes_the_run_whatever_its_length_and_simulator(time):
    spec = noisy(time, 4, **({"dt": 0.25} if time == "sampled" else {}))

    def at_four(**changes):
        overrides = {f"simulation.{key}": value for key, value in changes.items()}
        columns = diffgame_cli.simulate(spec, overrides)["trajectory"]
        return columns["x"][np.abs(columns["time"] - 4).argmin()]

    first = at_four()
    assert abs(first) > 1e-3
    assert at_four(duration=8) == pytest.approx(first, rel=1e-6)
    assert at_four(seed=5) != pytest.approx(first, rel=1e-3)
    assert at_four(noise=False) == 0
    spec["system"]["disturbances"] = {"x": "0 * t"}
    assert at_four() == pytest.approx(first, rel=1e-6)


def test_the_baselines_meet_the_same_noise():
    """With one objective the three controllers are the same."""
    found = diffgame_cli.compare_lqr(noisy("continuous", 3))["controllers"]
    assert found["lqr"]["team_cost"] == pytest.approx(found["nash"]["team_cost"], rel=1e-7)
    assert found["team"]["noise_costs"] == pytest.approx(found["nash"]["noise_costs"])


def test_a_time_is_given_only_if_the_noise_leaves_the_signal_in_its_band():
    spec = noisy("sampled", 60, dt=0.1)
    spec["simulation"]["x0"] = [3]
    loud = diffgame_cli.simulate(spec)
    assert loud["metrics"]["states"]["x"]["settling_time"] is None
    assert "after the run ends" not in loud["reasons"]["states.x.settling_time"]
    quiet = diffgame_cli.simulate(spec, {"observer.process_noise": 2e-8, "observer.sensor_noise": 5e-9})
    calm = diffgame_cli.simulate(spec, {"simulation.noise": False})
    times = [run["metrics"]["states"]["x"]["settling_time"] for run in (quiet, calm)]
    assert times[0] == pytest.approx(times[1], rel=0.02)


def test_a_loop_with_no_stationary_state_has_no_mean_cost():
    finite = diffgame_cli.solve(lqg(0, "continuous") | {"horizon": 2})
    assert finite["objectives"][0]["noise_cost"] is None
    assert any("finite horizon" in warning for warning in finite["warnings"])
    spec = noisy("continuous", 1)
    spec["simulation"] |= {"noise": False, "parameters": {"gain": -1}}
    unstable = diffgame_cli.simulate(spec)
    assert unstable["noise_costs"] == {"objective1": None}
    assert "does not decay" in unstable["reasons"]["objectives.objective1.noise_cost"]


def test_sweeps_and_tuning_take_the_mean_cost_and_the_seed(cli, quick_figures):
    spec = noisy("discrete", 20)
    del spec["simulation"]["parameters"]
    write("noisy.yaml", spec)
    rows = cli("sweep", "noisy.yaml", "--vary", "simulation.seed=1,2", "--format", "csv").rows
    assert [float(row["noise_cost.objective1"]) for row in rows] == pytest.approx(mean_cost(spec) * 2)
    assert rows[0]["cost.objective1"] != rows[1]["cost.objective1"]
    arguments = ("--vary", "observer.sensor_noise=log:0.01:1", "--minimize", "noise_cost.objective1")
    assert cli("tune", "noisy.yaml", *arguments, "--budget", "30").code == 0
    tuned = diffgame_cli.solve("outputs/noisy/tuned.yaml")["objectives"][0]["noise_cost"]
    assert tuned < 0.9 * mean_cost(spec)[0]


def lag(time, target=0.0, true_rate=2.0, **system):
    """Return x' = -2 x + u, or its like in steps, with so little noise that only the offset costs."""
    spec = {
        "parameters": {"rate": 2.0},
        "system": {"states": ["x"], "inputs": ["u"], "A": "-rate", "B": 1, "time": time, **system},
        "objectives": [{"name": "a", "Q": 3, "R": 0.5}],
        "observer": {"measures": ["x"], "process_noise": 1e-14, "sensor_noise": 1e-14},
        "simulation": {"x0": [0], "target": [target], "duration": 30, "parameters": {"rate": true_rate}},
    }
    if time != "continuous":
        spec["system"] |= {"dt": 0.25, "A": "-rate" if time == "sampled" else "1 - rate / 4"}
    return spec


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
@pytest.mark.parametrize(
    ("target", "true_rate", "load", "weight"),
    [(4, 3, None, 0), (0, 2, "1.5", 0), ("4 if t > 1 else 1", 3, "-2 if t > 2 else 0", 0), (4, 3, "1.5", 7)],
)
def test_the_mean_cost_includes_what_a_calm_run_pays_at_its_end(time, target, true_rate, load, weight):
    spec = lag(time, target, true_rate, **({"disturbances": {"u": load}} if load else {}))
    if weight:
        spec["objectives"][0]["integral"] = {"x": weight}
    spec["simulation"]["duration"] = 120 if time == "discrete" else 30
    run = diffgame_cli.simulate(spec)
    last = {name: values[-1] for name, values in run["trajectory"].items()}
    aim = 4 if target else 0
    steady = aim * (0.5 if time == "discrete" else 2)
    rate = (
        3 * (last["x"] - aim) ** 2 + 0.5 * (last["u"] - steady) ** 2 + weight * last.get("integral.x", 0) ** 2
    )
    assert rate > 0.1
    assert run["noise_costs"]["a"] == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize(("target", "load"), [(0, "sin(t)"), (0, "-x"), ("sin(t)", "0")])
def test_a_load_or_target_that_varies_leaves_the_mean_cost_unknown(target, load):
    design = diffgame_cli.solve(lag("continuous", target, disturbances={"u": load}))
    assert design["objectives"][0]["noise_cost"] is None
    assert any("offset" in warning for warning in design["warnings"])
