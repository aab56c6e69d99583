"""Observer gains, beside SciPy, python-control and closed forms."""

import json

import control
import numpy as np
import pytest
import scipy.linalg as sl
from support import assert_close, assert_failure, fails, random_game, write

import diffgame_cli
from diffgame_cli.controllers import observer_gain as gains

DOYLE = {
    "system": {"A": [[1, 1], [0, 1]], "B": [0, 1], "C": [[1, 0]]},
    "objectives": [{"Q": [[60, 60], [60, 60]], "R": 1}],
    "observer": {"process_noise": [[60, 60], [60, 60]], "sensor_noise": 1},
    "simulation": {"x0": [1, 0]},
}


def observed(seed, time, n=4, sensors=2, **observer):
    rng = np.random.default_rng([seed, 1])
    spec = random_game(seed, time, n)
    spec["system"]["C"] = rng.normal(size=(sensors, n))
    if time != "continuous":
        spec["system"]["dt"] = 0.2
    W, V = (
        root @ root.T + 0.1 * np.eye(len(root)) for root in (rng.normal(size=(k, k)) for k in (n, sensors))
    )
    spec["observer"] = observer or {"process_noise": W, "sensor_noise": V}
    return spec


def as_complex(pairs):
    return np.sort_complex(np.array(pairs) @ [1, 1j])


def van_loan(A, W, dt):
    n = len(A)
    both = sl.expm(np.block([[-A, W], [0 * A, A.T]]) * dt)
    return both[n:, n:].T, both[n:, n:].T @ both[:n, n:]


@pytest.mark.parametrize("seed", range(4))
def test_the_continuous_kalman_filter_is_that_of_python_control(seed):
    spec = observed(seed, "continuous")
    system, noises = spec["system"], spec["observer"]
    L, P, poles = control.lqe(system["A"], np.eye(4), system["C"], *noises.values())
    found = diffgame_cli.solve(spec)["observer"]
    assert_close(found["L"], L)
    assert_close(found["P"], P)
    np.testing.assert_allclose(as_complex(found["poles"]), np.sort_complex(poles), rtol=1e-5)


@pytest.mark.parametrize("time", ["discrete", "sampled"])
@pytest.mark.parametrize("seed", range(3))
def test_a_stepped_kalman_filter_is_the_limit_of_its_recursion(seed, time):
    spec = observed(seed, time)
    A, C = spec["system"]["A"], spec["system"]["C"]
    W, V = spec["observer"].values()
    if time == "sampled":
        A, W = van_loan(A, W, 0.2)
    P = np.eye(4)
    for _ in range(2000):
        L = P @ C.T @ np.linalg.inv(C @ P @ C.T + V)
        P = A @ (P - L @ C @ P) @ A.T + W
        P = (P + P.T) / 2
    found = diffgame_cli.solve(spec)["observer"]
    assert_close(found["L"], L)
    assert_close(found["P"], P)


def test_doyles_example_keeps_almost_no_margin():
    """Doyle, Guaranteed margins for LQG regulators, 1978. With the gain m, the loop's last two
    characteristic coefficients are d + f - 4 + 2 (m - 1) d f and 1 + (1 - m) d f, for d = f = 10."""
    answer = diffgame_cli.compare_lqr(DOYLE)["controllers"]
    for controller in answer.values():  # the baselines have the same observer
        assert controller["margins"]["u1"]["gain_margin_upper"] == pytest.approx(1.01, rel=1e-8)
        assert 0.92 < controller["margins"]["u1"]["gain_margin_lower"] < 0.93
    full_state = diffgame_cli.compare_lqr({**DOYLE, "observer": None})["controllers"]["nash"]["margins"]["u1"]
    assert full_state["gain_margin_upper"] is None
    assert full_state["phase_margin"] >= 60


@pytest.mark.parametrize("sensors", [1, 2, 4])
@pytest.mark.parametrize(
    ("time", "written", "wanted"),
    [
        ("continuous", [-1, "-2+3j", -4], [-1, -2 + 3j, -2 - 3j, -4]),
        ("continuous", ["-2 ± 3i", [-1, 1], [-1, -1]], [-2 + 3j, -2 - 3j, -1 + 1j, -1 - 1j]),
        ("continuous", -3, [-3] * 4),
        ("discrete", 0, [0] * 4),
        ("discrete", [0.5, -0.2, "0.1+0.3j", "0.1-0.3j"], [0.5, -0.2, 0.1 + 0.3j, 0.1 - 0.3j]),
        ("sampled", [-2, -3, -4, -4], np.exp(0.2 * np.array([-2, -3, -4, -4]))),
    ],
)
def test_placed_poles_give_that_characteristic_polynomial(time, written, wanted, sensors):
    spec = observed(sensors, time, sensors=sensors, poles=written)
    A, C = spec["system"]["A"], spec["system"]["C"]
    found = diffgame_cli.solve(spec)["observer"]
    if time != "continuous":
        A = sl.expm(0.2 * A) if time == "sampled" else A
        C = C @ A
    assert_close(np.poly(A - found["L"] @ C).real, np.poly(wanted).real, 1e-7)
    assert found["P"] is None


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_placing_a_single_sensors_kalman_poles_gives_the_kalman_filter(time):
    spec = observed(5, time, sensors=1)
    kalman = diffgame_cli.solve(spec)
    spec["observer"]["poles"] = kalman["observer"]["poles"]
    placed = diffgame_cli.solve(spec)
    assert_close(placed["observer"]["L"], kalman["observer"]["L"], 1e-7)
    assert_close(placed["observer"]["P"], kalman["observer"]["P"], 1e-7)


def test_a_wrong_placement_is_not_handed_back(monkeypatch):
    true_place = gains.place
    monkeypatch.setattr(gains, "place", lambda *given: true_place(*given) * 1.001)
    with fails("failed", "", "poles", "process_noise"):
        diffgame_cli.solve(observed(77, "continuous", poles=[-1, -2, -3, -4]))


def test_units_do_not_change_the_filter():
    spec = observed(2, "continuous")
    plain = diffgame_cli.solve(spec)["observer"]["L"]
    units = np.array([1e-4, 1, 1e5, 10])
    spec["system"] |= {"A": units[:, None] * spec["system"]["A"] / units, "C": spec["system"]["C"] / units}
    spec["observer"]["process_noise"] *= np.outer(units, units)
    for objective in spec["objectives"]:
        objective |= {"B": units[:, None] * objective["B"], "Q": objective["Q"] / np.outer(units, units)}
    assert_close(diffgame_cli.solve(spec)["observer"]["L"] / units[:, None], plain)


def test_an_unstable_mode_without_noise_is_still_followed():
    spec = {"system": {"A": 2, "B": 1, "C": 1}, "objectives": [{"Q": 1, "R": 1}]}
    found = diffgame_cli.solve(spec | {"observer": {"process_noise": 0, "sensor_noise": 3}})["observer"]
    assert_close(found["L"], [[4]])


CART = {
    "system": {"states": ["p", "w"], "A": [[0, 1], [0, 0]], "B": [0, 1]},
    "objectives": [{"Q": 1, "R": 1}],
    "simulation": {"x0": [1, 0]},
}
NOISES = {"process_noise": 1, "sensor_noise": 1}


@pytest.mark.parametrize("command", ["solve", "simulate", "compare-lqr", "plot", "export"])
def test_a_missed_mode_fails_every_command_by_name(cli, command):
    done = cli(command, write("cart.yaml", CART | {"observer": {"measures": "w", **NOISES}}))
    assert_failure(done, "failed", "cart", "observer.measures", "0", "p")


@pytest.mark.parametrize(
    ("A", "observer", "where"),
    [
        (
            [[0, 1], [0, 0]],
            {"process_noise": [[1, 0], [0, 0]], "sensor_noise": 1},
            ["", "observer.process_noise", "0", "w"],
        ),
        ([[-1, 0], [0, -2]], {"poles": [-3, -4]}, ["", "observer.poles", "-2", "w"]),
    ],
)
def test_an_observer_that_cannot_be_designed_names_its_key_and_the_mode(A, observer, where):
    with fails("failed", *where):
        diffgame_cli.solve(CART | {"observer": {"measures": "p", **observer}}, {"system.A": A})


def test_check_tells_which_modes_the_sensors_miss(cli):
    spec = {
        "system": {"states": ["a", "b", "c"], "A": np.diag([1.0, -1, -2]), "B": [1, 1, 1]},
        "objectives": [{"Q": 1, "R": 1}],
        "observer": {"measures": "b", **NOISES},
    }
    found = cli("check", write("three.yaml", spec), "--format", "json").json
    assert {mode["states"]: mode["measured"] for mode in found["modes"]} == {
        "a": "none",
        "b": "all",
        "c": "none",
    }
    assert not found["detectable"]
    assert found["warnings"] == [
        "the sensors cannot observe an unstable mode (eigenvalue 1; states: a); solve will fail"
    ]
    assert cli("check", "three.yaml", "--set", "observer.measures=a", "--format", "json").json["detectable"]


def test_check_finds_a_sample_period_that_hides_an_oscillation(cli):
    spec = CART | {"observer": {"measures": "p", **NOISES}}
    spec["system"] = spec["system"] | {"A": [[0, 1], [-1, 0]], "time": "sampled", "dt": "pi"}
    assert "the sensors cannot observe" in cli("check", write("spring.yaml", spec)).err


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"observer": {}}, ["observer", "observer.measures"]),
        ({"observer": {"measures": "p"}}, ["observer", "process_noise"]),
        ({"observer": {"measures": "p", "process_noise": 1}}, ["observer", "sensor_noise"]),
        ({"observer": {"measures": ["q"], **NOISES}}, ["observer.measures[0]", "q"]),
        ({"observer": {"measures": ["p", "p"], **NOISES}}, ["observer.measures[1]", "p"]),
        ({"observer": {"measures": [], **NOISES}}, ["observer.measures", "0"]),
        ({"observer": {"measures": "p", **NOISES, "sensor_noise": 0}}, ["observer.sensor_noise", "0"]),
        ({"observer": {"measures": "p", **NOISES, "process_noise": -1}}, ["observer.process_noise", "-1"]),
        ({"observer": {"measures": "p", **NOISES, "x0": [1, 2, 3]}}, ["observer.x0", "2", "3"]),
        ({"observer": {"measures": "p", "poles": [-1]}}, ["observer.poles", "2", "1"]),
        ({"observer": {"measures": "p", "poles": [-1, 0.5]}}, ["observer.poles"]),
        ({"observer": {"measures": "p", "poles": [-1, None]}}, ["observer.poles[1]"]),
        ({"observer": {"measures": "p", "poles": {"a": 1}}}, ["observer.poles"]),
        ({"observer": {"measures": "p", "poles": ["-1e999+1j"]}}, ["observer.poles[0]", "1e999"]),
        (
            {"observer": {"measures": "p", "poles": -1}, "worst_case": {"B": [0, 1]}},
            ["observer", "worst_case"],
        ),
        (
            {"observer": {"measures": "p", "poles": -1}, "update": {"period": 1, "hold_input": True}},
            ["observer", "update.hold_input"],
        ),
        (
            {
                "observer": {"measures": "p", "poles": -1},
                "system": CART["system"] | {"B": [0, "1 + t"]},
                "horizon": 2,
            },
            ["observer", "system", "B"],
        ),
        ({"simulation": {"noise": True}}, ["simulation.noise"]),
        ({"simulation": {"seed": 3}}, ["simulation.seed"]),
    ],
)
def test_a_mistake_is_located(cli, changes, where):
    done = cli("check", write("cart.yaml", CART | changes))
    assert_failure(done, "invalid", *where)


def test_the_result_files_hold_the_gain_and_the_resolved_spec_runs_again(cli, tmp_path):
    write("cart.yaml", CART | {"observer": {"measures": "p", "poles": ["-1+2j"], "x0": [0.5, 0]}})
    first = cli("solve", "cart.yaml", "--format", "json").json
    assert_close(first["observer"]["L"], [[2], [5]])  # s^2 + 2 s + 5
    assert (tmp_path / "outputs/cart/observer.csv").read_text().splitlines()[0] == "state,p"
    assert first["cost_ignores"] == ["the observer's initial error"]
    resolved = json.loads((tmp_path / "outputs/cart/solve.json").read_text())["spec"]
    assert_close(diffgame_cli.solve(resolved)["observer"]["L"], [[2], [5]])
    assert cli("solve", "cart.yaml", "--set", "observer=null").code == 0
    assert not (tmp_path / "outputs/cart/observer.csv").exists()
