"""`diffgame_cli.controller`, in loops that the tests close themselves."""

import copy

import numpy as np
import pytest
import scipy.linalg as sl
from exported import DT, close_loop, constrained, drawn, error, simulated
from support import SPECS, fails, game, lqr

import diffgame_cli as dg
from diffgame_cli.model import Game

NAN = float("nan")


def cart(**keys):
    system = {"time": "sampled", "dt": 0.1, "states": ["p", "w"], "inputs": ["f"], "limits": {"f": 2}}
    system |= {"A": [[0, 1], [0, -0.5]], "B": [0, 1]}
    objective = {"Q": {"diag": [10, 1]}, "R": 1}
    return {
        "system": system,
        "objectives": [objective],
        "simulation": {"x0": [0, 0], "target": [1, 0]},
    } | keys


def loaded_cart():
    spec = cart(observer={"measures": ["p"], "process_noise": 1, "sensor_noise": 0.01})
    spec["objectives"][0]["integral"] = {"p": 4}
    return spec


def moved(x, u):
    return sl.expm(0.1 * np.array([[0, 1, 0], [0, -0.5, 1], [0, 0, 0]]))[:2] @ np.append(x, u)


def half(**keys):
    """x+ = 0.5 x + u."""
    return game(0.5, [1], [1], [1], "discrete", **keys)


def settled(controller, **arguments):
    x = np.zeros(1)
    for _ in range(60):
        x = 0.5 * x + controller.step(x, **arguments)
    return x[0]


def test_a_gain_is_that_of_scipy():
    A, B = np.array([[0.0, 1], [2, 0]]), np.array([[0.0], [1]])
    controller = dg.controller(game(A, [B], [np.eye(2)], [1]))
    K, _ = lqr(A, B, np.eye(2), np.eye(1))
    assert controller.step([1, 2]) == pytest.approx(-K @ [1, 2])
    assert controller.step({"x2": 2, "x1": 1}) == pytest.approx(-K @ [1, 2])
    assert (controller.sensors, controller.inputs, controller.externals) == (("x1", "x2"), ("u1",), ())
    assert (controller.dt, controller.status, controller.plan) == (None, "ok", None)
    assert controller.estimate.tolist() == [1, 2]


def test_a_continuous_schedule_is_its_closed_form_in_any_order_of_time():
    controller = dg.controller(game(0, [1], [1], [1], horizon=3))
    for time in (*np.linspace(0, 3, 13), 1.0, 0.2, 2.9, 50):
        assert controller.step(2.0, time) == pytest.approx(-2 * np.tanh(max(0, 3 - time)), abs=1e-7)


def test_a_deep_copy_follows_a_continuous_schedule():
    twin = copy.deepcopy(dg.controller(game(0, [1], [1], [1], horizon=30)))
    assert twin.step(2.0, 29.5) == pytest.approx(-2 * np.tanh(0.5), abs=1e-7)


def test_a_continuous_schedule_outlasts_an_interrupt(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    controller = dg.controller(game(0, [1], [1], [1], horizon=30))
    controller.step(2.0, 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Game, "at", interrupt)  # which each new piece of the schedule calls
        controller.step(2.0, 29.5)
    assert controller.step(2.0, 29.5) == pytest.approx(-2 * np.tanh(0.5), abs=1e-7)


def test_a_discrete_schedule_takes_the_nearest_sample_and_keeps_its_last_gain():
    spec = game(1.2, [1], [1], [1], "discrete", horizon=4)
    spec["objectives"][0]["Qf"] = 9
    P, gains = 9.0, []
    for _ in range(4):
        gains.insert(0, 1.2 * P / (1 + P))
        P = 1 + 1.2 * gains[0]
    controller = dg.controller(spec)
    assert [-controller.step(1.0)[0] for _ in range(6)] == pytest.approx([*gains, gains[-1], gains[-1]])
    assert [-controller.step(1.0, t)[0] for t in (0.9, 2.3, 0)] == pytest.approx(
        [gains[1], gains[2], gains[0]]
    )


@pytest.mark.parametrize(
    "features",
    [
        "",
        "finite limits",
        "observer D",
        "integral D M",
        "observer integral limits D finite",
        "integral error",
    ],
)
@pytest.mark.parametrize("time", ["sampled", "discrete"])
def test_it_is_the_simulated_controller(time, features):
    spec = drawn(len(features), time, *features.split())
    controller = dg.controller(spec)
    assert error(close_loop(spec, lambda _, y: controller.step(y)), simulated(spec)) < 1e-9


@pytest.mark.parametrize("features", ["state rates", "observer integral soft shared", "finite shared"])
def test_it_is_the_simulated_controller_under_constraints(features):
    spec = constrained(3, *features.split())
    controller = dg.controller(spec)
    assert error(close_loop(spec, lambda _, y: controller.step(y)), simulated(spec)) < 1e-8


def test_a_continuous_observer_converges_on_the_simulated_one_with_the_period():
    spec = drawn(1, "continuous", "observer", "integral", "limits", "D")
    errors = []
    for calls in (5, 50):
        controller = dg.controller(spec)
        rows = close_loop(spec, lambda t, y, own=controller: own.step(y, t), DT / calls)[::calls]
        errors.append(error(rows, simulated(spec)))
    assert errors[1] < 2e-3
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("span", [0.01, 7.0])
def test_a_continuous_memory_is_exact_for_a_held_reading_over_any_span(span):
    spec = game(-1, [1], [0], [1], observer={"measures": ["x1"], "poles": -4})  # its gain is 0, and L is 3
    controller = dg.controller(spec)
    controller.step(2.0, 0)
    controller.step(2.0, span)
    assert controller.estimate == pytest.approx([1.5 * -np.expm1(-4 * span)], rel=1e-12)


def test_a_continuous_observer_is_linear_even_in_a_wild_reading():
    observer = {"measures": ["x1"], "poles": [-4, -5]}
    spec = game([[0, 1], [-2, -1]], [[0, 1]], [np.eye(2)], [1], observer=observer)
    estimates = []
    for y in (1.0, 1e140):
        controller = dg.controller(spec)
        controller.step(y, 0)
        controller.step(y, 1)
        estimates.append(controller.estimate / y)
    assert estimates[1] == pytest.approx(estimates[0], rel=1e-12)


def test_the_target_moves_at_run_time():
    spec = half(
        signals={"wanted": 1, "twice": "2 * wanted"}, external="wanted", simulation={"target": ["twice"]}
    )
    controller = dg.controller(spec)
    assert settled(controller) == pytest.approx(2)
    assert settled(controller, external={"wanted": 3}) == pytest.approx(6)
    assert settled(controller, target=[-1]) == pytest.approx(-1)
    assert settled(controller) == pytest.approx(6)  # the signal keeps its value, and the target does not
    controller.reset([0], [0])
    assert settled(controller) == pytest.approx(6)
    controller.reset()
    assert settled(controller) == pytest.approx(2)
    assert settled(dg.controller(half(simulation={"target": [1]})), target={"x1": 3}) == pytest.approx(3)


def test_an_external_signal_is_never_computed_but_plays_the_world_in_a_run():
    spec = half(
        signals={"wanted": "1 if t < 30 else 3"}, simulation={"x0": [0], "target": ["wanted"], "duration": 60}
    )
    told = spec | {"external": ["wanted"]}
    assert settled(dg.controller(spec)) == pytest.approx(3)
    assert settled(dg.controller(told)) == pytest.approx(1)
    assert dg.simulate(told)["trajectory"]["x1"].tolist() == dg.simulate(spec)["trajectory"]["x1"].tolist()


def test_a_filter_shapes_an_external_target():
    signals = {"wanted": 0, "smooth": {"lowpass": "wanted", "cutoff": 2}}
    spec = game(0, [1], [1], [1], signals=signals, external=["wanted"], simulation={"target": ["smooth"]})
    controller = dg.controller(spec)  # u = smooth - x
    controller.step(0.0, 0, {"wanted": 5})  # it starts at rest, on the first value that it is told
    assert controller.step(0.0, 1, {"wanted": 6}) == pytest.approx(5)
    assert controller.step(0.0, 1.25) == pytest.approx(6 - np.exp(-0.5))


def test_a_game_is_solved_again_for_an_external_signal_at_its_own_period():
    spec = game("a", [1], [1], [1], signals={"a": 0}, external=["a"], update={"period": 0.5})
    controller = dg.controller(spec)
    gains = [
        -controller.step(1.0, t, {"a": a})[0] for t, a in ((0, 1), (0.3, 2), (0.51, 2), (0.9, 3), (1, 3))
    ]
    assert gains == pytest.approx([a + np.hypot(a, 1) for a in (1, 1, 2, 2, 3)])


def test_a_nonlinear_plant_is_linearised_again_at_an_external_signal():
    system = {"states": ["x"], "inputs": ["u"], "dynamics": {"x": "speed * sin(x) + u"}}
    spec = {"system": system, "signals": {"speed": 1}, "external": ["speed"], "update": {"period": 1}}
    controller = dg.controller(spec | {"objectives": [{"Q": 1, "R": 1}]})
    assert controller.step(1.0, 0, {"speed": 3}) == pytest.approx(-3 - np.hypot(3, 1))


def test_a_failed_update_keeps_the_last_gains_and_says_so_until_one_succeeds():
    spec = game(1, ["b"], [1], [1], signals={"b": 1}, external=["b"], update={"period": 1})
    controller = dg.controller(spec)
    first = controller.step(1.0, 0)
    for time in (1, 1.5):
        assert controller.step(1.0, time, {"b": 0}) == pytest.approx(first)
        assert (controller.status, bool(controller.message)) == ("unsolved", True)
    controller.step(1.0, 2, {"b": 2})
    assert (controller.status, controller.message) == ("ok", "")


def test_a_held_command_outlasts_the_calls_between_its_samples():
    inner = {"name": "inner", "system": {"states": ["b"], "inputs": ["w"], "A": 0, "B": 1}, "target": ["u"]}
    outer = {"name": "outer", "system": {"states": ["a"], "inputs": ["u"], "A": 0, "B": 1}}
    inner |= {"objectives": [{"name": "i", "Q": 1, "R": 1}], "update": {"period": 0.2, "hold_input": True}}
    outer |= {"objectives": [{"name": "o", "Q": 4, "R": 1}], "update": {"period": 0.3, "hold_input": True}}
    system = {"states": ["a", "b"], "inputs": ["u", "w"], "dynamics": {"a": "u", "b": "w"}}
    controller = dg.controller({"system": system, "games": [inner, outer]})
    assert controller.dt == pytest.approx(0.1)
    rows = np.array([controller.step([k + 1.0, 0]) for k in range(7)])
    assert rows[:, 0] == pytest.approx([-2, -2, -2, -8, -8, -8, -14])
    assert rows[:, 1] == pytest.approx([-2, -2, -2, -2, -8, -8, -14])


def test_a_cascade_with_signals_and_filters_follows_its_simulation():
    system = {"states": ["angle", "rate"], "inputs": ["torque"], "limits": {"torque": 12}}
    system["dynamics"] = {"angle": "rate", "rate": "torque - 5 * sin(angle)"}
    outer = {"name": "outer", "system": {"states": ["seen"], "inputs": ["wanted"], "A": 0, "B": 1}}
    outer |= {"objectives": [{"name": "aim", "Q": 4, "R": 1}], "target": [1]}
    outer["update"] = {"period": 0.2, "hold_input": True}
    inner = {"name": "inner", "system": {"states": ["rate"], "inputs": ["push"], "A": 0, "B": 1}}
    inner |= {
        "objectives": [{"name": "follow", "Q": 100, "R": 1, "integral": {"rate": 50}}],
        "target": ["wanted"],
    }
    signals = {"torque": "push + 5 * sin(angle)", "seen": {"lowpass": "angle", "cutoff": 20}}
    spec = {"system": system, "signals": signals, "games": [outer, inner]}
    spec["simulation"] = {"x0": [0.1, 0], "duration": 1, "samples": 2}
    controller, x = dg.controller(spec), np.array([0.1, 0])
    for k in range(2000):
        (torque,) = controller.step(x, k / 2000)
        x = x + np.array([x[1], torque - 5 * np.sin(x[0])]) / 2000
    assert x == pytest.approx(dg.simulate(spec)["final_state"], abs=2e-3)


def test_an_open_loop_leader_plays_its_plan_from_the_first_reading():
    spec = game(0.9, [1, 1], [1, 2], [1, 1], "discrete", solver={"concept": "open-loop", "leader": "p0"})
    controller = dg.controller(spec | {"simulation": {"x0": [1]}})
    run = dg.simulate(spec | {"simulation": {"x0": [-4], "duration": 5}})["trajectory"]
    inputs = np.array([controller.step(x) for x in run["x1"]])
    assert inputs == pytest.approx(np.column_stack((run["u1"], run["u2"])))


def costly(**keys):
    system = {"time": "discrete", "states": ["x"], "inputs": ["u"], "dynamics": {"x": "1.1 * x + u"}}
    return {
        "system": system,
        "objectives": [{"cost": "x^2 + u^2"}],
        "horizon": 3,
        "simulation": {"x0": [1]},
    } | keys


def first_gain(steps):
    P = 0.0
    for _ in range(steps):
        K = 1.1 * P / (1 + P)
        P = 1 + 1.1 * K
    return K


def test_a_nonlinear_game_plans_again_from_what_it_measures():
    controller = dg.controller(costly(update={"period": 1}))
    for k, x in enumerate((2.0, -1.0, 0.5)):
        assert controller.step(x) == pytest.approx(-first_gain(3) * x)
        assert (controller.plan["time"][0], controller.plan["states"][0, 0]) == (k, x)
    assert controller.plan["states"][1:] == pytest.approx(
        1.1 * controller.plan["states"][:-1] + controller.plan["inputs"]
    )


def test_a_nonlinear_game_without_updates_follows_its_plan_with_its_gains():
    controller = dg.controller(costly())
    assert [controller.step(3.0)[0] for _ in range(3)] == pytest.approx(
        [-3 * first_gain(k) for k in (3, 2, 1)]
    )


def test_a_nonlinear_game_plans_for_the_external_signal_that_it_was_last_told():
    spec = costly(update={"period": 1}, signals={"goal": 0}, external=["goal"])
    spec["system"]["dynamics"] = {"x": "x + u"}
    spec |= {"objectives": [{"cost": "(x - goal)^2 + u^2"}], "horizon": 2}
    controller = dg.controller(spec)
    assert controller.step(1.0) == pytest.approx(-0.5)  # the least (x + u - goal)^2 + u^2
    assert controller.step(1.0, external={"goal": 5}) == pytest.approx(2)
    assert controller.step(3.0) == pytest.approx(1)
    assert not [warning for warning in dg.simulate(spec)["warnings"] if "goal" in warning]
    del spec["update"]
    with fails("invalid", "external", "goal"):
        dg.controller(spec)


def test_a_nonlinear_game_holds_an_external_target_against_an_external_load():
    spec = costly(update={"period": 1}, signals={"goal": 0, "load": 0}, external=["goal", "load"])
    spec["system"]["dynamics"] = {"x": "0.5 * x + 0.1 * sin(x) + u + load"}
    spec["objectives"] = [{"Q": 1, "R": 1, "cost": "0"}]
    spec["simulation"]["target"] = ["goal"]
    controller, x = dg.controller(spec), 0.0
    for goal, load in ((2.0, 0.0), (-1.0, 0.7)):
        for _ in range(25):
            u = controller.step(x, external={"goal": goal, "load": load})
            x = 0.5 * x + 0.1 * np.sin(x) + u[0] + load
        assert x == pytest.approx(goal, abs=1e-6)


@pytest.mark.parametrize("bad", [NAN, np.inf, -1e200])
def test_a_bad_reading_holds_the_input_and_the_next_good_one_carries_on(bad):
    controller, x, u = dg.controller(loaded_cart()), np.zeros(2), np.zeros(1)
    for k in range(400):
        last, u = u, controller.step(bad if k in (0, 3, 50, 51) else x[0])
        assert controller.status == ("bad_measurement" if k in (0, 3, 50, 51) else "ok")
        assert abs(u[0]) <= 2 and (controller.status == "ok" or u == last)
        x = moved(x, u - 0.3)
    assert x == pytest.approx([1, 0], abs=1e-6)


def test_a_signal_with_no_value_is_a_bad_reading_that_names_its_place():
    controller = dg.controller(half(signals={"w": 4}, external=["w"], simulation={"target": ["sqrt(w)"]}))
    first = controller.step(0.0)
    assert controller.step(0.0, external={"w": -1}) == first
    assert controller.status == "bad_measurement" and "simulation.target" in controller.message
    assert controller.step(0.0, external={"w": NAN}) == first
    assert settled(controller, external={"w": 9}) == pytest.approx(3)


def test_failures_play_the_last_plan_and_then_the_law():
    controller = dg.controller(cart(constraints={"lookahead": 4, "rules": ["abs(w) <= 0.3"]}))
    controller.step([0, 0])
    assert controller.status == "equilibrium"
    plan = controller.plan
    assert plan["states"][1:] == pytest.approx(np.array(list(map(moved, plan["states"], plan["inputs"]))))
    assert controller.step([NAN, 0]) == pytest.approx(plan["inputs"][1])
    for expected in (*plan["inputs"][2:], [-2]):
        assert controller.step([0, 5]) == pytest.approx(expected)
        assert controller.status == "infeasible"
    controller.step([1, 0])
    assert controller.status == "ok"


@pytest.mark.parametrize("time", ["sampled", "continuous"])
def test_a_bumpless_start_leaves_a_loaded_plant_at_rest(time):
    spec = loaded_cart()
    if time == "continuous":
        spec["system"] = {key: value for key, value in spec["system"].items() if key not in ("time", "dt")}
    controller = dg.controller(spec)
    assert abs(controller.step(1.0, 0)[0] - 0.7) > 0.5
    controller.reset([1.0], [0.7])
    assert [controller.step(1.0, 0.1 * k)[0] for k in range(30)] == pytest.approx([0.7] * 30)


def test_a_bumpless_start_away_from_the_target_gives_the_same_input_first():
    controller, x = dg.controller(loaded_cart()), np.array([-3.0, 0])
    controller.reset({"p": -3}, {"f": 0.3})
    assert controller.step(x[0]) == pytest.approx(0.3)
    for _ in range(400):
        x = moved(x, controller.step(x[0]) - 0.3)
    assert x == pytest.approx([1, 0], abs=1e-6)


def test_every_call_of_a_sampled_controller_is_a_sample_whatever_the_clock():
    one, other = dg.controller(loaded_cart()), dg.controller(loaded_cart())
    for y in np.linspace(0.9, 1, 8):
        assert one.step(y) == other.step(y, 0)


def test_neither_the_callers_arrays_nor_a_copy_share_its_memory():
    controller, y = dg.controller(loaded_cart()), np.array([0.9])
    controller.step(y)[:] = y[:] = controller.estimate[:] = 99
    twin, fresh = copy.copy(controller), dg.controller(loaded_cart())
    fresh.step(0.9)
    twin.step(-5.0)
    assert controller.step(0.95) == fresh.step(0.95)


def test_a_deep_copy_of_a_nonlinear_plants_controller_goes_its_own_way():
    spec = cart(update={"period": 0.1})
    spec["system"] = {"time": "sampled", "dt": 0.1, "states": ["p", "w"], "inputs": ["f"]}
    spec["system"]["dynamics"] = {"p": "w", "w": "f - sin(p)"}
    spec["objectives"][0]["integral"] = {"p": 4}
    controller = dg.controller(spec)
    controller.step([0.1, 0])
    twin = copy.deepcopy(controller)
    assert twin.step([0.5, 0]) == controller.step([0.5, 0])


def test_a_masked_reading_is_a_bad_one():
    controller = dg.controller(cart())
    first = controller.step(np.ma.array([0.9, 0]))
    assert controller.step(np.ma.array([5.0, 0], mask=[1, 0])) == first
    assert controller.status == "bad_measurement"


def test_a_glitch_in_a_filter_does_not_fail_every_later_step():
    spec = cart(signals={"wanted": 1, "smooth": {"lowpass": "wanted", "cutoff": 3}}, external=["wanted"])
    spec["simulation"]["target"] = ["sqrt(smooth)", 0]
    controller, statuses = dg.controller(spec), []
    for wanted in (1, -9, 1, 1, 1):
        u = controller.step([0.9, 0], external={"wanted": wanted})
        statuses.append(controller.status)
    assert statuses == ["ok", "ok", "bad_measurement", "ok", "ok"]
    assert u == pytest.approx(dg.controller(cart()).step([0.9, 0]))


@pytest.mark.parametrize(("source", "cutoff", "count"), [("p", 20, 1), ("p", 1, 0), ("wanted", 20, 0)])
def test_a_filter_that_is_too_fast_for_the_samples_is_warned_of(source, cutoff, count):
    spec = cart(signals={"wanted": 1, "slope": {"derivative": source, "cutoff": cutoff}}, external=["wanted"])
    spec["simulation"]["target"] = ["wanted - slope / 100", 0]
    assert sum("'slope'" in warning for warning in dg.controller(spec).warnings) == count


def test_signals_read_the_estimate_and_that_is_said():
    spec = loaded_cart() | {"simulation": {"target": ["1 - w", 0]}}
    assert sum("simulate" in warning and " w," in warning for warning in dg.controller(spec).warnings) == 1
    assert not dg.controller(loaded_cart()).warnings


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda one: one.step([1, 2], 0), "y "),
        (lambda one: one.step({"q": 1}, 0), "'q'"),
        (lambda one: one.step({}, 0), "x1"),
        (lambda one: one.step(["a"], 0), "y "),
        (lambda one: one.step([1j], 0), "y "),
        (lambda one: one.step(1), " t,"),
        (lambda one: one.step(1, NAN), "t is"),
        (lambda one: one.step(1, np.timedelta64(5, "ns")), "t is"),
        (lambda one: one.step(1, 0, {"wnated": 1}), "'wanted'"),
        (lambda one: one.step(1, 0, [1]), "external"),
        (lambda one: one.step(1, 0, {"wanted": "x"}), "external"),
        (lambda one: one.step(1, 0, {"wanted": "2"}), "external"),
        (lambda one: one.step(1, 0, {"wanted": np.complex128(1j)}), "external"),
        (lambda one: one.step(1, 0, {"wanted": 10**400}), "external"),
        (lambda one: one.step(1, 0, target=[1, 2]), "target"),
        (lambda one: one.reset([NAN]), "y "),
    ],
)
def test_a_mistaken_call_is_refused_and_changes_nothing(call, named):
    spec = game(
        0, [1], [1], [1], signals={"wanted": 1}, external=["wanted"], simulation={"target": ["wanted"]}
    )
    spec["objectives"][0]["integral"] = {"x1": 1}
    controller = dg.controller(spec)
    with pytest.raises(dg.DiffgameError, match=named) as caught:
        call(controller)
    assert caught.value.status == "invalid"
    assert controller.step(0.0, 1) == dg.controller(spec).step(0.0, 1)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"external": ["w"]}, "external.0"),
        ({"signals": {"w": 1}, "external": ["w", "w"]}, "external.1"),
        ({"signals": {"w": "u1"}, "external": ["w"]}, "signals.w"),
        (
            {"signals": {"q": 1}, "external": ["q"], "objectives": [{"B": 1, "Q": "q", "R": 1}]},
            "objectives.0.Q",
        ),
    ],
)
def test_an_external_signal_that_could_not_work_is_refused(keys, place):
    with pytest.raises(dg.DiffgameError) as caught:
        dg.solve(half() | keys)
    assert [".".join(map(str, one.mistake.path)) for one in caught.value.found] == [place]


def test_an_external_signal_that_nothing_uses_is_warned_of():
    (warning,) = dg.solve(half(signals={"spare": 1}, external=["spare"]))["warnings"]
    assert "'spare'" in warning


def test_an_external_signal_has_the_true_plants_parameters():
    simulation = {"x0": [0], "target": ["w"], "duration": 60, "parameters": {"level": 3}}
    spec = half(parameters={"level": 1}, signals={"w": "level"}, external=["w"], simulation=simulation)
    assert dg.simulate(spec)["final_state"] == pytest.approx([3])


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_gives_its_simulated_first_input(path):
    overrides = {"simulation.noise": False} if path.stem == "crane" else {}
    first = {name: column[0] for name, column in dg.simulate(path, overrides)["trajectory"].items()}
    controller = dg.controller(path)
    u = controller.step([first[name] for name in controller.sensors], 0)
    assert u == pytest.approx([first[name] for name in controller.inputs])
