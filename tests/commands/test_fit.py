"""`diffgame fit`: known weights come back from their gain, and gains that no weights explain are refused."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as sl
import yaml
from support import (
    DOUBLE_INTEGRATOR,
    SPECS,
    assert_best_responses,
    assert_close,
    assert_failure,
    game,
    lqr,
    write,
)

QUIET = ("--format", "json", "--no-files")
A2, B2 = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])


def drawn(seed, time="continuous", n=3, sizes=(1, 1), **keys):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    Bs = [rng.normal(size=(n, size)) for size in sizes]
    Qs = [np.diag(rng.uniform(0.3, 4, n)) for _ in sizes]
    spec = game(A, Bs, Qs, [rng.uniform(0.5, 2) * np.eye(size) for size in sizes], time, **keys)
    if time == "sampled":
        spec["system"]["dt"] = 0.2
    return spec


def with_weights(spec, Qs):
    return spec | {"objectives": [one | {"Q": Q} for one, Q in zip(spec["objectives"], Qs, strict=True)]}


def forgotten(spec):
    return with_weights(spec, [1] * len(spec["objectives"]))


def fit(cli, spec, K, *flags):
    np.savetxt("K.csv", np.atleast_2d(K), delimiter=",")
    return cli("fit", write("spec.yaml", spec), "--gain", "K.csv", *QUIET, *flags)


def gain_of(cli, spec):
    return np.array(cli("solve", write("true.yaml", spec), *QUIET).json["K"])


def weights(answer):
    return np.array([one["Q"] for one in answer["objectives"]])


@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
@pytest.mark.parametrize("feature", ["plain", "discount", "M", "cross"])
def test_weights_come_back_from_their_gain(cli, time, feature):
    spec = drawn(len(feature), time, sizes=(1, 2))
    first = spec["objectives"][0]
    if feature == "discount":
        spec |= {"discount_factor": 0.9} if time == "discrete" else {"discount_rate": 0.3}
    if feature == "M":
        B = np.hstack([one.pop("B") for one in spec["objectives"]])
        spec["system"] |= {"B": B, "M": [[1, 0.5, 0], [0, 2, 1], [1, 0, 1]]}
        first["size"], spec["objectives"][1]["size"] = 1, 2
    if feature == "cross":
        first |= {"N": [[0.1, 0, 0], [0, 0.1, 0], [0.2, 0, 0]], "R_others": {"p1": 0.3}}
    answer = fit(cli, forgotten(spec), gain_of(cli, spec)).json
    assert (answer["status"], answer["identifiable"], answer["warnings"]) == ("ok", True, [])
    assert answer["gain_error"] < 1e-8
    assert_close(weights(answer), [one["Q"] for one in spec["objectives"]], 1e-6)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_scipy_lqr_gain_in_awkward_units(cli, time):
    (one,) = (spec := drawn(3, time, n=4, sizes=(1,)))["objectives"]
    A, B, Q = spec["system"]["A"], one["B"], one["Q"]
    K, _ = lqr(A, B, Q, one["R"], time == "discrete")
    units = np.array([1e-3, 1, 1e3, 30])
    scaled = game(A * units / units[:, None], [B / units[:, None]], [1], [one["R"]], time)
    answer = fit(cli, scaled, K * units).json
    assert answer["identifiable"]
    assert_close(weights(answer)[0] / units**2, Q, 1e-6)


def test_a_full_weight_is_the_nearest_of_many(cli):
    """On a double integrator the gain fixes the diagonal of Q, and any |q12| <= sqrt(q11 q22) will do."""
    for own, nearest in ((0.5, 0.5), (5, 2)):
        spec = game(A2, [B2], [[[9, own], [own, 9]]], [1])
        answer = fit(cli, spec, lqr(A2, B2, np.diag([4.0, 1]), np.eye(1))[0], "--full").json
        assert_close(weights(answer)[0], [[4, nearest], [nearest, 1]], 1e-5)
        assert [one["weight"] for one in answer["weights"] if not one["identifiable"]] == ["p0.Q.x1.x2"]


def test_weights_that_trade_off_unless_their_bounds_stop_them(cli):
    # A state that its objective's input cannot reach, and that reaches nothing, may have any weight.
    spec = game(-np.eye(2), [np.eye(2, 1)], [np.diag([1.0, 7])], [1])
    answer = fit(cli, spec, [1, 0]).json
    assert not answer["identifiable"] and "p0.Q.x2 can change" in answer["warnings"][0]
    assert_close(weights(answer)[0], np.diag([3, 7]), 1e-6)
    # A zero gain needs Q = 0: other solutions of the linear conditions are indefinite.
    answer = fit(cli, game(A2 - np.eye(2), [B2 + 1], [1], [1]), [0, 0], "--full").json
    assert answer["identifiable"] and np.abs(weights(answer)).max() < 1e-6


def test_a_placed_gain_that_is_not_optimal_fails_and_keeps_earlier_files(cli, quick_figures):
    """A double integrator's optimal gains have k2^2 >= 2 k1. The nearest to [4, 1] is on that parabola."""
    write("plant.yaml", DOUBLE_INTEGRATOR)
    assert cli("fit", "plant.yaml", "--gain", "-", stdin="4,3").code == 0
    before = {path: path.read_bytes() for path in Path("outputs/plant").iterdir()}
    assert {"fitted.yaml", "fit.json", "fit.csv", "fit.png"} <= {path.name for path in before}
    done = cli("fit", "plant.yaml", "--gain", "-", "--format", "json", stdin="4,1")
    assert (done.code, done.json["status"]) == (3, "failed")
    k2 = np.linspace(0, 4, 40001)
    assert done.json["gain_error"] == pytest.approx(np.hypot(k2**2 / 2 - 4, k2 - 1).min() / 17**0.5, rel=1e-4)
    assert before == {path: path.read_bytes() for path in Path("outputs/plant").iterdir()}
    accepted = fit(cli, DOUBLE_INTEGRATOR, [4, 1], "--tolerance", 0.5)
    assert accepted.code == 0 and "not exact" in accepted.err
    assert_failure(fit(cli, DOUBLE_INTEGRATOR, [4, 1], "--budget", 1), "failed", "--budget", "1")


def test_the_fitted_spec_picks_the_equilibrium_that_was_given(cli, quick_figures):
    """x' = 3 x + u1 + u2 with Q = R = 1 has three equilibria, and the solver finds the symmetric one."""
    K = np.array([[3 + 8**0.5], [3 - 8**0.5]])
    spec = game([[3]], [[[1]], [[1]]], [[[2]], [[2]]], [[[1]], [[1]]], name="three")
    symmetric = np.full((2, 1), 1 + (4 / 3) ** 0.5)
    for wanted in (K, symmetric):
        np.savetxt("K.csv", wanted)
        done = cli("fit", write("three.yaml", spec), "--gain", "K.csv", "--format", "json")
        assert_close(weights(done.json).ravel(), [1, 1], 1e-7)
        assert ("selects it with a terminal weight Qf" in done.err) == (wanted is K)
        solved = cli("solve", "outputs/three/fitted.yaml", *QUIET).json
        assert_close(solved["K"], wanted, 1e-7)
        assert_best_responses(with_weights(spec, [[[1]], [[1]]]), solved)


@pytest.mark.parametrize("mixing", [[[1, 0.5]], [[1, 0], [0.5, 1], [0, 2]]])
def test_a_mixing_that_is_not_square(cli, mixing):
    spec = drawn(1)
    for one in spec["objectives"]:
        del one["B"]
    spec["system"] |= {"B": np.random.default_rng(2).normal(size=(3, len(mixing))), "mixing": mixing}
    answer = fit(cli, forgotten(spec), gain_of(cli, spec)).json
    assert answer["gain_error"] < 1e-7
    assert answer["identifiable"] == (len(mixing) == 3)


def test_a_weight_too_small_for_its_cross_weight(cli):
    """For x' = -x + u with R = N = 1, the gain k needs Q = k^2 + 2 k - 2."""
    spec = game([[-1]], [[[1]]], [2], [1])
    spec["objectives"][0]["N"] = 1
    done = fit(cli, spec, [0.9])
    assert_close(weights(done.json), [[[0.61]]])
    assert "allow_indefinite" in done.err


def test_our_own_files_and_the_fitted_spec_in_other_commands(cli, quick_figures):
    spec = SPECS / "sampled_motor.yaml"
    cli("solve", spec)
    cli("export", spec, "--type", "mat,npz")
    folder = Path("outputs/sampled_motor")
    for name, flags in (("controller.npz", QUIET), ("controller.mat", QUIET), ("gains.csv", QUIET[:2])):
        answer = cli("fit", spec, "--gain", folder / name, "--set", "objectives.position.Q=1", *flags).json
        assert_close(weights(answer)[0], np.diag([100, 0, 0.1]))
    for command in ("solve", "simulate", "compare-lqr"):
        assert cli(command, folder / "fitted.yaml", *QUIET).code == 0
    assert cli("export", folder / "fitted.yaml", "--type", "npz").code == 0
    swept = cli("sweep", folder / "fitted.yaml", "--vary", "inertia=0.02,0.04", "--gains", "--format", "csv")
    assert len({row["K.voltage.speed"] for row in swept.rows}) == 2


def test_data_files_are_written_out_and_idle_parameters_named(cli, quick_figures):
    np.savetxt("A.csv", A2, delimiter=",")
    spec = game({"file": "A.csv"}, [B2], [{"diag": ["q", 1]}], ["r"], name="p", parameters={"q": 1, "r": 1})
    done = cli("fit", write("p.yaml", spec), "--gain", "-", stdin="2 3")
    assert "no longer uses q\n" in done.err
    written = yaml.safe_load(Path("outputs/p/fitted.yaml").read_text())
    assert written["system"]["A"] == A2.tolist()
    assert (written["objectives"][0]["R"], written["objectives"][0]["Q"]) == ("r", {"diag": [4, 5]})


@pytest.mark.parametrize("text", ["2;3", "K = [2 3];", ",speed,position\nu1,3,2", ",u1\nspeed,3\nposition,2"])
def test_gains_as_users_save_them(cli, text):
    done = cli("fit", write("plant.yaml", DOUBLE_INTEGRATOR), "--gain", write("K.txt", text), *QUIET)
    assert_close(weights(done.json)[0], np.diag([4, 5]))


def test_a_key_picks_the_gain(cli):
    scipy.io.savemat("design.mat", {"F": [[2.0, 3]], "A": A2})
    arguments = ("fit", write("plant.yaml", DOUBLE_INTEGRATOR), "--gain", "design.mat", *QUIET)
    assert_failure(cli(*arguments), "invalid", "design.mat", "--key")
    assert_close(cli(*arguments, "--key", "F").json["K"], [[2, 3]])


@pytest.mark.parametrize(
    ("keys", "where"),
    [
        ({"horizon": 3}, ["horizon"]),
        ({"solver": {"concept": "open-loop"}}, ["solver.concept"]),
        ({"solver": {"leader": "p0"}}, ["solver.leader"]),
        ({"solver": {"coalitions": [["p0", "p1"]]}}, ["solver.coalitions"]),
        ({"worst_case": {"B": [[1], [0], [0]]}}, ["worst_case"]),
        ({"update": {"period": 1}}, ["update"]),
    ],
)
def test_other_games_are_refused(cli, keys, where):
    done = fit(cli, drawn(0, **keys), np.ones((2, 3)))
    assert_failure(done, "invalid", *where)


@pytest.mark.parametrize(("name", "place"), [("quadrotor", "games"), ("swing_up", "objectives")])
def test_cascades_and_costs_are_refused(cli, name, place):
    assert_failure(cli("fit", SPECS / f"{name}.yaml", "--gain", "K.csv"), "invalid", place)


def test_a_log_with_an_observer_integrals_limits_and_samples(cli):
    spec = SPECS / "crane.yaml"
    log = cli("simulate", spec, "--set", "simulation.duration=5", "--format", "csv", "--no-files").out
    changes = ("--set", "objectives.travel.Q=1", "--set", "objectives.travel.integral.position=1")
    answer = cli("fit", spec, "--trajectory", "-", *changes, *QUIET, stdin=log).json
    assert answer["log"]["rows_at_limits"] and answer["log"]["rows_between_samples"]
    assert_close(weights(answer)[0], np.diag([100, 0, 100, 0]), 1e-6)
    assert answer["objectives"][0]["integral"] == {"position": pytest.approx(10)}


def test_a_log_about_another_target_is_not_taken_for_noise(cli):
    fit_noisy(cli, 0.001, 0)
    done = cli("fit", "plant.yaml", "--trajectory", "log.csv", "--set", "simulation.target=[-1, 0]", *QUIET)
    assert "not white noise" in done.err


def test_a_log_with_a_moving_target_and_feedforward(cli):
    spec = game(A2 - np.eye(2), [B2], [np.diag([4.0, 5])], [1])
    spec["simulation"] = {"x0": [1, 0], "target": ["2 if t > 1 else 1"] * 2, "duration": 3, "samples": 50}
    log = cli("simulate", write("true.yaml", spec), "--format", "csv", "--no-files").out
    answer = cli("fit", write("spec.yaml", forgotten(spec)), "--trajectory", "-", *QUIET, stdin=log).json
    assert_close(weights(answer)[0], np.diag([4, 5]), 1e-6)


def fit_noisy(cli, level, seed, x0=(1.0, 1.0), limit=np.inf):
    """The double integrator under K = [2, 3], logged with noise beside each signal's root mean square."""
    step = sl.expm((A2 - B2 @ [[2, 3]]) * 0.005)
    x = [np.array(x0)]
    for _ in range(999):
        x.append(step @ x[-1])
    rows = np.column_stack((x, np.clip(np.array(x) @ [-2, -3], -limit, limit)))
    rows += level * np.sqrt((rows**2).mean(axis=0)) * np.random.default_rng(seed).normal(size=rows.shape)
    np.savetxt("log.csv", rows, delimiter=",", header="position,speed,u1")
    limits = ("--set", f"system.limits.u1={limit}") if limit < np.inf else ()
    spec = write("plant.yaml", DOUBLE_INTEGRATOR)
    return cli("fit", spec, "--trajectory", "log.csv", *QUIET, *limits).json, rows


@pytest.mark.parametrize("level", [0.001, 0.01, 0.1, 0.3])
def test_noisy_logs_are_right_within_their_standard_errors(cli, level):
    scores = []
    for seed in range(5):
        answer, rows = fit_noisy(cli, level, seed)
        assert (answer["status"], answer["warnings"]) == ("ok", [])
        assert_close(answer["K"], [[2, 3]], level)
        pairs = zip(answer["weights"], (4, 5), strict=True)
        scores += [(one["fitted"] - true) / one["standard_error"] for one, true in pairs]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2
    if level == 0.3:  # where plain least squares is far off
        plain = -np.linalg.lstsq(rows[:, :2], rows[:, 2])[0]
        assert np.abs(plain - [2, 3]).max() > 0.25


def test_noise_does_not_hide_a_limit(cli):
    answer, _ = fit_noisy(cli, 0.01, 0, limit=1.5)
    assert_close(answer["K"], [[2, 3]], 0.01)


@pytest.mark.parametrize("level", [0, 0.02])
def test_a_log_along_one_mode_determines_no_single_gain(cli, level):
    answer, _ = fit_noisy(cli, level, 0, x0=(1, -1))
    assert answer["log"]["undetermined"] == ["position", "speed"] and not answer["identifiable"]
    assert np.dot(answer["K"], [1, -1]) == pytest.approx(-1, rel=0.02)


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("position,u1\n1,2\n", ["standard input", "speed"]),
        ("position,speed,u1\n1,2,3\n", ["standard input", "1", "4"]),
        ("position,speed,u1\n" + "1,2,3\n" * 9 + "1,x,3\n", ["standard input: line 11", "x"]),
    ],
)
def test_wrong_logs(cli, text, where):
    done = cli("fit", write("plant.yaml", DOUBLE_INTEGRATOR), "--trajectory", "-", stdin=text)
    assert_failure(done, "invalid", *where)
