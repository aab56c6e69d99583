"""One verdict on a loop, the same in every command. Poles and thresholds come from closed forms."""

import control
import numpy as np
import pytest
from support import fails, game, write

import diffgame_cli as dg


def scalar(a=1.0, q=1.0, system=(), **keys):
    plant = {"states": ["x"], "inputs": ["u"], "A": "a", "B": 1, **dict(system)}
    objectives = [{"name": "o", "Q": "q", "R": 1}]
    return {"parameters": {"a": a, "q": q}, "system": plant, "objectives": objectives, **keys}


def discounted(q=0.02, **keys):
    """With a = 0.3 and a rate of 2, the pole is 1 - sqrt(0.49 + q). It is stable for q > 0.51."""
    return scalar(0.3, q, discount_rate=2, simulation={"x0": [1], "duration": 3}, **keys)


def lagging(cutoff):
    """A double integrator behind a lag that its design does not know of."""
    system = {"time": "sampled", "dt": 0.05, "states": ["p", "v"], "inputs": ["u"]}
    system |= {"A": [[0, 1], [0, 0]], "B": [0, 1], "disturbances": {"v": "slow - u"}}
    return {
        "parameters": {"w": cutoff},
        "signals": {"slow": {"lowpass": "u", "cutoff": "w"}},
        "system": system,
        "objectives": [{"Q": {"diag": [400, 1]}, "R": 1}],
        "simulation": {"x0": [1, 0], "duration": 2},
    }


def said(answer, *words):
    return any(all(word in warning for word in words) for warning in answer["warnings"])


@pytest.mark.parametrize(
    "command", ["solve", "simulate", "compare-lqr", "plot", "report", "export", "equilibria"]
)
def test_every_command_names_the_pole_that_a_discount_hides(cli, command):
    done = cli(command, write("s.yaml", discounted()), "--format", "json", "--no-files")
    assert (done.code, done.json["status"], done.json["verdict"]) == (0, "ok", "unstable")
    assert said(done.json, "unstable", f"{1 - np.sqrt(0.51):.3g}")
    assert "Certified:" not in cli(command, "s.yaml", "--no-files").out


def test_pareto_and_the_live_controller_warn_too():
    spec = discounted()
    spec["system"] |= {"B": None, "inputs": None}
    spec["objectives"] = [{"B": 1, "Q": q, "R": 1} for q in (0.01, 0.02)]
    answer = dg.pareto(spec, points=5)
    assert answer["verdict"] == answer["bargain"]["verdict"] == "unstable"
    assert any("unstable" in warning for warning in dg.controller(spec).warnings)


@pytest.mark.parametrize(
    ("spec", "word"),
    [
        (discounted(0.6), "stable"),
        (discounted(0.51), "marginal"),
        (scalar(0, 0, simulation={"x0": [1]}), "marginal"),
        (discounted(horizon=3), "not_applicable"),
    ],
)
def test_an_acceptable_verdict_gives_no_warning_of_its_own(spec, word):
    for answer in (dg.solve(spec), dg.simulate(spec)):
        assert answer["verdict"] == word
        assert not said(answer, "unstable")


@pytest.mark.parametrize("time", [{}, {"time": "sampled", "dt": 0.05}])
@pytest.mark.parametrize(("x0", "word"), [(0.49, "stable"), (0.51, "diverges")])
def test_a_saturated_run_diverges_from_beyond_its_region_of_attraction(time, x0, word):
    """x' = x + u with |u| <= 0.5 can return only from |x| < 0.5. The run ends long before that shows."""
    simulation = {"x0": [x0], "duration": 1, "parameters": {"a": 1.001}}
    answer = dg.simulate(scalar(system={"limits": {"u": 0.5}, **time}, simulation=simulation))
    assert (answer["verdict"], answer["stable"]) == (word, word == "stable")
    assert said(answer, "diverges") == (word == "diverges")


@pytest.mark.parametrize(
    ("load", "x0", "word"), [(1.2, 0, "diverges"), (0.8, 0, "stable"), (0, 500, "stable")]
)
def test_a_load_beyond_the_limit_is_told_from_a_long_slew(load, x0, word):
    system = {"limits": {"u": 1}, "disturbances": {"x": load}}
    assert dg.simulate(scalar(0, system=system, simulation={"x0": [x0], "duration": 5}))["verdict"] == word


@pytest.mark.parametrize(("x0", "word"), [(0.2, "stable"), (2, "diverges")])
def test_a_noisy_run_is_judged_by_its_own_growth(x0, word):
    spec = scalar(system={"limits": {"u": 1}, "time": "sampled", "dt": 0.1})
    spec["observer"] = {"measures": ["x"], "process_noise": 1e-3, "sensor_noise": 1e-3}
    spec["simulation"] = {"x0": [x0], "duration": 15, "noise": True}
    assert dg.simulate(spec)["verdict"] == word


def test_a_plant_that_is_unstable_at_its_target():
    """x' = u - sin(x) rests near pi, where its slope is 1 and the gain, from a slope of -1, is only 0.41."""
    spec = scalar(simulation={"x0": [3.1], "target": [np.pi], "duration": 1})
    spec["system"] = {"inputs": ["u"], "dynamics": {"x": "u - sin(x)"}}
    spec["simulation"]["tracking"] = "error"
    for answer in (dg.solve(spec), dg.simulate(spec)):
        assert answer["verdict"] == "unstable"
        assert said(answer, "unstable", f"{2 - np.sqrt(2):.3g}")


def test_a_loop_with_no_linearisation_is_unknown_and_does_not_pass():
    spec = scalar(-1, system={"disturbances": {"x": "-0.1 * sqrt(x)"}})
    assert dg.solve(spec)["verdict"] == "unknown"
    assert not dg.sweep(spec, vary={"q": [1]}, require="residual<=1")["passed"]


@pytest.mark.parametrize(
    ("load", "soft", "word", "lasts"),
    [
        (3, None, "violates_constraints", True),
        ("3 * (t < 0.5)", None, "violates_constraints", False),
        ("3 * (t > 4)", None, "violates_constraints", True),  # after the run ends
        (3, 10, "stable", False),
        (0, None, "stable", False),
    ],
)
def test_a_hard_constraint_is_named_however_briefly_it_is_violated(cli, load, soft, word, lasts):
    system = {"time": "sampled", "dt": 0.1, "disturbances": {"u": load}}
    rule = {"name": "ceiling", "rule": "x <= 0.1", **({"soft": soft} if soft else {})}
    spec = scalar(-1, system=system, constraints={"rules": [rule]}, simulation={"x0": [0], "duration": 2})
    answer = dg.simulate(spec)
    assert answer["verdict"] == word
    assert said(answer, "violates", "ceiling") == (word != "stable")
    assert said(answer, "ceiling", "still") == lasts
    assert ("Certified:" in cli("simulate", write("s.yaml", spec), "--no-files").out) == (word == "stable")


@pytest.mark.parametrize("run", ["solve", "simulate", "compare-lqr"])
def test_a_sweep_gives_the_pole_of_the_loop_with_its_filter(run):
    answer = dg.sweep(lagging(1), vary={"w": [2, 200]}, run=run, gains=True, require="residual<=1")
    table = answer["table"]
    for k, w in enumerate([2, 200]):
        plant = control.c2d(control.ss([[0, 1, 0], [0, 0, 1], [0, 0, -w]], [0, 0, w], np.eye(3), 0), 0.05)
        poles = np.linalg.eigvals(plant.A - plant.B @ [[table["K.u.p"][k], table["K.u.v"][k], 0]])
        assert table["slowest_pole"][k] == pytest.approx(np.abs(poles).max())
    assert list(table)[-1] == "verdict"
    assert table["verdict"].tolist() == ["unstable", "stable"]
    assert table["pass"].tolist() == [False, True]
    assert said(answer, "1 of 2", "unstable")


def test_a_stacked_sweep_tests_the_verdict():
    spec = discounted() | {"simulation": {}}

    def passes(requirement):
        return dg.sweep(spec, vary={"q": [0.1, 1]}, require=requirement)["table"]["pass"].tolist()

    assert passes("verdict=stable") == passes("residual<=1") == [False, True]
    assert passes("verdict = unstable, marginal") == [True, False]
    for mistake in ("verdict=good", "verdict>=1"):
        with fails("invalid"):
            passes(mistake)


def test_tune_prefers_an_acceptable_verdict_and_fails_only_for_a_required_one():
    def tuned(high, **more):
        return dg.tune(discounted(), vary={"q": (0.01, high)}, minimize="cost.o", budget=80, **more)

    answer = tuned(2)
    assert answer["verdict"] in ("stable", "marginal")
    assert answer["parameters"]["q"]["after"] == pytest.approx(0.51, rel=0.05)
    assert tuned(0.4)["verdict"] == "unstable"
    with fails("failed"):
        tuned(0.4, require="verdict=stable")


def test_each_compared_controller_has_its_own(cli):
    spec = discounted(lqr={"Q": 5, "R": 1})
    controllers = dg.compare_lqr(spec)["controllers"]
    assert [one["verdict"] for one in controllers.values()] == ["unstable", "stable", "unstable"]
    rows = cli("compare-lqr", write("s.yaml", spec), "--format", "csv", "--no-files").rows
    assert list(rows[1].items())[-1] == ("verdict", "stable")


@pytest.mark.parametrize(("b", "word"), [(1, "stable"), (-1, "unstable")])
def test_a_loop_with_two_rates_has_the_pole_of_its_slower_part(b, word):
    """Two separate integrators, held for 0.1 s and 0.2 s. The second one's true gain is b."""

    def block(state, command, dt, q):
        system = {"time": "sampled", "dt": dt, "states": [state], "inputs": [command], "A": 0, "B": 1}
        return {"name": state, "system": system, "objectives": [{"name": f"o{state}", "Q": q, "R": 1}]}

    spec = {
        "system": {"inputs": ["u", "w"], "dynamics": {"x": "u", "y": f"{b} * w"}},
        "games": [block("x", "u", 0.1, 9), block("y", "w", 0.2, 1)],
        "simulation": {"x0": [1, 1]},
    }
    table = dg.sweep(spec, vary={"simulation.duration": [1]}, gains=True)["table"]
    assert table["verdict"][0] == word
    assert table["slowest_pole"][0] == pytest.approx(np.sqrt(1 - 0.2 * b * table["K.w.y"][0]))


def test_a_limit_cycle_is_not_called_stable():
    """Van der Pol's oscillator, with an input far too weak to leave its cycle."""
    system = {"inputs": ["u"], "dynamics": {"x": "v", "v": "(1 - x^2) * v - x + u"}, "limits": {"u": 0.05}}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [2, 0], "duration": 20}}
    assert (dg.solve(spec)["verdict"], dg.simulate(spec)["verdict"]) == ("stable", "unknown")


def test_an_escape_in_finite_time_does_not_pass(cli):
    spec = scalar(simulation={"x0": [3], "duration": 2})
    spec["system"] = {"inputs": ["u"], "dynamics": {"x": "x^3 + u"}}
    done = cli("simulate", write("s.yaml", spec), "--format", "json", "--no-files")
    assert done.code == 3
    assert done.json["verdict"] in ("diverges", "unknown")


@pytest.mark.parametrize(("x0", "word"), [(0.5, "marginal"), (2, "diverges")])
def test_a_marginal_loop_may_drift_but_not_run_away(x0, word):
    """Nothing weighs or moves the second state, which a load carries off at a steady rate."""
    system = {"states": ["x", "y"], "inputs": ["u"], "A": [[1, 0], [0, 0]], "B": [1, 0]}
    system |= {"limits": {"u": 1}, "disturbances": {"y": 1}}
    spec = {"system": system, "objectives": [{"Q": {"diag": [1, 0]}, "R": 1}]}
    assert dg.simulate(spec | {"simulation": {"x0": [x0, 0], "duration": 3}})["verdict"] == word


def test_fitted_weights_have_a_verdict_too():
    """With a discount, the gain 0.1 is optimal for some weights, and leaves the pole at 0.2 - 0.1."""
    fitted = dg.fit(game(0.2, [1], [1], [1], discount_rate=1), gain=[[0.1]])
    assert (fitted["status"], fitted["verdict"]) == ("ok", "unstable")
    assert any("unstable" in warning for warning in fitted["warnings"])


OBSERVER = {"measures": ["x"], "process_noise": 1, "sensor_noise": 1}
QUIET = OBSERVER | {"process_noise": 1e-3, "sensor_noise": 0.1}
NOISY = {"x0": [0], "noise": True, "duration": 5, "seed": 15}  # by chance, its error grows throughout
CUBIC = {"A": None, "B": None, "dynamics": {"x": "u - 0.01 * x^3"}}
SLOW = {"time": "discrete", "A": 1 - 1e-5, "limits": {"u": 0.5}, "disturbances": {"x": 0.6}}


@pytest.mark.parametrize(
    "spec",
    [
        scalar(-1, simulation={"x0": [0], "target": ["t"], "duration": 5, "parameters": {"a": -1.1}}),
        scalar(-1, system={"disturbances": {"x": "0.1 * t"}}, simulation={"x0": [0], "duration": 5}),
        scalar(0, observer=OBSERVER, simulation=NOISY),
        scalar(0, system=CUBIC, observer=OBSERVER, simulation=NOISY),
        scalar(system=SLOW, simulation={"x0": [0], "duration": 10}),
    ],
)
def test_a_stable_loop_is_not_blamed_for_what_drives_it(spec):
    """Each plant is stable under its gain, and the last one also with its input at the limit."""
    answer = dg.simulate(spec)
    assert answer["verdict"] == "stable"
    assert not said(answer, "growing")


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": 10, "simulation": {"x0": [1]}},
        {"observer": QUIET, "simulation": {"x0": [1], "noise": True, "duration": 1.5}},
    ],
)
def test_a_finite_horizon_and_a_short_noisy_run_can_diverge(keys):
    """x' = 2 x + u with |u| <= 0.1 can return only from |x| < 0.05."""
    answer = dg.simulate(scalar(2, system={"limits": {"u": 0.1}}, **keys))
    assert answer["verdict"] == "diverges"
    assert said(answer, "diverges")


@pytest.mark.parametrize("objective", [{"Q": 1, "R": 1}, {"cost": "x^2 + u^2"}])
def test_a_receding_horizon_can_be_too_short(objective):
    """Over 0.2 s the gain is below 0.3, and x' = x + u needs more than 1."""
    spec = scalar(system={"time": "sampled", "dt": 0.1}, horizon=0.2, update={"period": 0.1})
    answer = dg.simulate(spec | {"objectives": [objective], "simulation": {"x0": [1], "duration": 8}})
    assert answer["verdict"] == ("diverges" if "cost" in objective else "unstable")
    assert "cost" in objective or said(answer, "horizon")


def test_a_marginal_mode_does_not_excuse_a_load_beyond_the_limit():
    system = {"A": [[0, 0], [0, 0]], "B": [1, 0], "limits": {"u1": 0.1}, "disturbances": {"x1": 1}}
    spec = {"system": system, "objectives": [{"Q": {"diag": [1, 0]}, "R": 1}]}
    assert dg.simulate(spec | {"simulation": {"x0": [1, 1], "duration": 10}})["verdict"] == "diverges"


def test_a_pendulum_that_has_fallen_is_not_called_stable():
    """It hangs where the limit balances gravity: 5 sin(x) = 1."""
    system = {"inputs": ["u"], "dynamics": {"x": "v", "v": "u + 5 * sin(x) - 0.5 * v"}, "limits": {"u": 1}}
    answer = dg.simulate({"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [1, 0]}})
    assert answer["verdict"] == "unknown"
    assert said(answer, f"{np.pi - np.arcsin(0.2):.3g}")


@pytest.mark.parametrize("command", [dg.solve, dg.simulate])
@pytest.mark.parametrize("key", ["x0", "target"])
def test_a_state_whose_square_overflows_is_refused(command, key):
    with fails("invalid", f"simulation.{key}"):
        command(scalar(simulation={"x0": [1], key: [1e300]}))


def test_a_finite_horizon_may_follow_a_load_that_grows_as_a_power():
    spec = scalar(0, system={"disturbances": {"x": "t^4"}}, horizon=1, simulation={"x0": [0]})
    assert dg.simulate(spec)["verdict"] == "not_applicable"


def test_two_inputs_that_leave_their_limits_together_do_not_stall_the_run():
    """Each gain is 1/3, so x' = 1.2 - x until x = 0.7, and then the error decays at the rate 5/3."""
    system = {"A": -1, "B": [1, 1], "limits": {"u1": 0.6, "u2": 0.6}}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}, {"Q": 1, "R": 1}]}
    for duration in (2, 12):
        answer = dg.simulate(spec | {"simulation": {"x0": [0], "target": [1], "duration": duration}})
        assert answer["verdict"] == "stable"
        assert answer["final_state"][0] == pytest.approx(1 - 0.3 * np.exp(-5 / 3 * (duration - np.log(2.4))))
