"""Headers with observers, integrators and anti-windup, compiled and put in the loop that `simulate` runs."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from exported import DT, STEPS, STRICT, Header, close_loop, drawn, error, simulated
from scipy.integrate import solve_ivp
from support import DOUBLE_INTEGRATOR, assert_failure, game, write

from diffgame_cli import limits

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

TOLERANCES = {"double": 1e-9, "single": 1e-5}
EVERYTHING = ("observer", "integral", "limits")
COMBINATIONS = [
    "limits",
    "observer M",
    "integral limits D",
    "observer integral limits",
    "observer integral limits D M",
    "observer integral error",
    "observer integral limits finite",
]


def export(cli, spec, *flags):
    done = cli("export", write("s.yaml", spec), "--type", "c", "--format", "json", *flags)
    assert done.code == 0, done.out
    return done.json


def compiler_errors(source):
    done = subprocess.run(["gcc", "-fsyntax-only", write("main.c", source)], capture_output=True, text=True)
    return done.stderr if done.returncode else ""


@pytest.mark.parametrize(("seed", "features"), list(enumerate(COMBINATIONS)))
def test_a_sampled_header_is_the_simulated_controller(cli, seed, features):
    spec = drawn(seed, "discrete" if seed % 2 else "sampled", *features.split())
    expected = simulated(spec)
    for precision, tolerance in TOLERANCES.items():
        assert "rounding" not in str(export(cli, spec, "--precision", precision)["warnings"])
        assert error(close_loop(spec, Header()), expected) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("= u[i] - command[i]", "= 0"), ("u, s->signals", "command, s->signals"), ("sum -= K", "sum -= 0 * K")],
    ids=["no anti-windup", "observer without limits", "no integral action"],
)
def test_a_wrong_header_is_told_apart(cli, right, wrong):
    spec = drawn(3, "sampled", *EVERYTHING)
    export(cli, spec)
    assert error(close_loop(spec, Header(lambda text: text.replace(right, wrong))), simulated(spec)) > 1e-2


def test_the_struct_shows_the_estimate_and_a_reference_may_move(cli):
    spec = drawn(3, "sampled", *EVERYTHING)
    export(cli, spec)
    header = Header()
    spec["simulation"]["target"] = ["1 if t > 1.01 else 0", "-t / 2", 0.5]
    known = []

    def controller(time, y):
        u = header(time, y, [time > 1.01, -time / 2, 0.5])
        known.append(header.known[:])
        return u

    first = close_loop(spec, controller)
    names = [*"abcfg", "estimate.a", "estimate.b", "estimate.c", "integral.p", "integral.q"]
    assert error(np.hstack((first, known)), simulated(spec, names)) < 1e-9
    header.library.init()
    assert (close_loop(spec, controller) == first).all()


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize(("seed", "features"), list(enumerate(COMBINATIONS))[2::2])
def test_a_continuous_header_converges_as_it_is_called_more_often(cli, seed, features, precision):
    spec = drawn(seed, "continuous", *features.split())
    period = export(cli, spec, "--precision", precision)["max_period"]
    assert f"at least every {period:g} s" in Path("outputs/plant/controller.h").read_text()
    expected = simulated(spec)
    header = Header()
    errors = []
    for calls in np.ceil(DT / period).astype(int) * np.array([1, 4]):
        header.library.init()
        errors.append(error(close_loop(spec, header, DT / calls)[::calls], expected))
        assert header.library.late() == 0
    assert errors[0] < 0.05
    assert errors[1] < errors[0] / 3


def test_a_late_call_is_counted_and_a_clock_may_start_anywhere(cli):
    spec = game(-1, [1], [1], [1], name="plant")
    spec["objectives"][0]["integral"] = {"x1": 1}
    period = export(cli, spec)["max_period"]
    header = Header()
    integrals = []
    for periods in (500, 501, 511, 0, 1, 1e9):  # a start, a step, a late one, a reset, a step, a long gap
        header(periods * period, [1])
        integrals.append(header.known[1] / period)
    assert integrals == pytest.approx([0, 1, 11, 11, 12, 44])
    assert header.library.late() == 2


def fragile(second_pole, **timing):
    """Two unstable poles with a zero between them. The nearer they are, the smaller the margins."""
    system = {"A": [[1, 0], [0, second_pole]], "B": [[1], [1]], "C": [[1, 1]], "outputs": ["y"], **timing}
    return {
        "name": "plant",
        "system": system,
        "objectives": [{"Q": 1, "R": 1}],
        "observer": {"process_noise": 1, "sensor_noise": 1},
        "simulation": {"x0": [1, 0], "duration": STEPS * DT, "samples": STEPS + 1},
    }


def test_a_fragile_loop_needs_a_shorter_period_than_its_poles_suggest(cli):
    spec = fragile(3, time="continuous")
    period = export(cli, spec)["max_period"]
    expected = simulated(spec, ["x1", "x2"])

    def error_at(period):
        return error(close_loop(spec, Header(), period)[:: round(DT / period), :2], expected)

    assert error_at(period) < 0.06
    assert error_at(0.025) > 0.1  # a tenth of the fastest time constant


def test_a_loop_that_rounding_upsets_is_warned_of(cli):
    for second_pole, is_upset in ((3, False), (1.05, True)):
        spec = fragile(second_pole, time="sampled", dt=0.01)
        warnings = export(cli, spec, "--precision", "single")["warnings"]
        found = error(close_loop(spec, Header(), 0.01)[::5], simulated(spec, ["x1", "x2", "u1"]))
        assert (found > 1e-3) == is_upset
        assert any("sensitive to rounding" in warning for warning in warnings) == is_upset


@pytest.mark.parametrize("flags", [["-O2"], ["-O2", "-ffast-math"]], ids=["plain", "fast-math"])
def test_a_float_integrator_does_not_stall(cli, flags):
    spec = game(-1, [1], [1], [1], "sampled", name="plant")
    spec["system"]["dt"] = 1e-4
    spec["objectives"][0]["integral"] = {"x1": 1}
    export(cli, spec, "--precision", "single")

    def gained(header):
        header(0, [1e6])  # the integral is 100, beside which each later 1e-6 is under half a bit
        for _ in range(2001):
            header(0, [0.01])
        return header.known[1] - 100

    assert gained(Header(flags=flags)) == pytest.approx(2e-3, rel=0.01)
    assert abs(gained(Header(lambda text: text.replace("wanted - added", "0 * added")))) < 1e-4


@pytest.mark.slow
def test_a_nonlinear_plant_with_a_true_plant_that_differs(cli):
    system = {
        "time": "sampled",
        "dt": DT,
        "inputs": ["u"],
        "dynamics": {"x": "v", "v": "-g * sin(x) - 0.5 * v + u"},
        "operating_point": {"state": [1, 0], "input": ["g * sin(1)"]},
        "limits": {"u": [0, 1.6]},
    }
    spec = {
        "name": "plant",
        "parameters": {"g": 1},
        "system": system,
        "objectives": [{"Q": 10, "R": 1, "integral": {"x": 5}}],
        "observer": {"measures": ["x"], "poles": [-4, -5]},
        "simulation": {"x0": [0.5, 0], "target": [1.2, 0], "duration": 4, "samples": STEPS + 1},
    }
    spec["simulation"]["parameters"] = {"g": 1.3}
    export(cli, spec)
    header = Header()
    x = [0.5, 0]
    rows = []
    for step in range(STEPS):
        (u,) = header(step * DT, x[:1])
        rows.append([*x, u])
        motion = solve_ivp(
            lambda t, x, u: [x[1], -1.3 * np.sin(x[0]) - 0.5 * x[1] + u], (0, DT), x, args=(u,)
        )
        x = motion.y[:, -1]
    assert error(np.array(rows), simulated(spec, "xvu")) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("precision", TOLERANCES)
def test_integrals_along_a_path(cli, precision):
    path = ["1 + t^2 / 9", "2 * t / 9"]
    system = {
        "time": "sampled",
        "dt": DT,
        "inputs": ["u"],
        "dynamics": {"x": "v", "v": "u"},
        "operating_point": {"state": path, "input": ["2 / 9"]},
    }
    objectives = [{"Q": 10, "R": 1, "integral": {"x": 5}}]
    simulation = {"x0": [0.5, 0], "samples": STEPS + 1}
    spec = {"name": "plant", "system": system, "objectives": objectives, "simulation": simulation}
    export(cli, spec | {"horizon": STEPS * DT}, "--precision", precision)
    linear = {"time": "sampled", "A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": [[1, 0]], "outputs": []}
    found = close_loop(spec | {"system": linear}, Header())
    assert error(found, simulated(spec | {"horizon": STEPS * DT}, "xvu")) < 1e-5


@pytest.mark.parametrize("call", ["plant_step(0, x, u)", "plant_track(0, x, x, u)"])
def test_no_call_drops_the_integral_action(cli, call):
    source = f'#include "outputs/plant/controller.h"\nvoid f(double *x, double *u) {{ {call}; }}\n'
    export(cli, drawn(0, "sampled", "observer"))
    assert not compiler_errors(source)
    export(cli, drawn(0, "sampled", "integral"))
    assert "integral_action_needs_plant_update" in compiler_errors(source)


def test_short_names_cover_the_types_and_two_precisions_share_a_program(cli):
    spec = drawn(0, "continuous", *EVERYTHING)
    export(cli, spec | {"name": "PID 振子"}, "--precision", "single")
    export(cli, spec | {"name": "PID 台車"})
    source = """
    #include "outputs/PID 振子/controller.h"
    #include "outputs/PID 台車/controller.h"
    int main(void) {
        pid_state s;
        pid_real y[PID_SENSORS] = {1, 0}, u[PID_INPUTS];
        pid_init(&s);
        pid_update(&s, 0, y, u);
        pid_update(&s, PID_MAX_PERIOD, y, u);
        return !(sizeof(pid_real) == 4 && s.integral[0] != 0);
    }
    """
    subprocess.run(
        ["gcc", *STRICT, "-fsanitize=bounds", "-fsanitize-undefined-trap-on-error", write("main.c", source)],
        check=True,
    )
    subprocess.run("./a.out", check=True)


@pytest.mark.parametrize("size", [1e39, 1e-42])
def test_numbers_that_a_float_cannot_hold_are_refused(cli, size):
    spec = write("s.yaml", game(-1, [1], [1], [1], simulation={"target": [size]}))
    done = cli("export", spec, "--precision", "single")
    assert_failure(done, "invalid", "--precision", f"{size:.3g}")
    assert cli("export", spec).code == 0


def test_precision_without_a_header_is_refused(cli):
    done = cli("export", write("s.yaml", DOUBLE_INTEGRATOR), "--precision", "single", "--type", "mat")
    assert_failure(done, "invalid", "--precision", "--type")


def test_the_observer_counts_toward_the_size_of_a_header(cli, monkeypatch):
    monkeypatch.setattr(limits, "HEADER_VALUES", 20)
    export(cli, drawn(0, "sampled"))
    done = cli("export", write("s.yaml", drawn(0, "sampled", "observer")))
    assert_failure(done, "invalid", "system", "20")
