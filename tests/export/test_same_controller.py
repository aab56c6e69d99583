"""The C header and the Python controller, given the same calls, over drawn specs."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from exported import DT, STRICT, Header, constrained, drawn
from support import assert_failure, game, write

import diffgame_cli as dg

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

STATUSES = ("ok", "equilibrium", "fallback", "infeasible", "unsolved", "bad_measurement")
FEATURES = ("observer", "integral", "limits", "D", "M", "error")
CONSTRAINTS = ("shared", "soft", "state", "rates", "shares", "discount")
CALLS = 120


def drawn_spec(seed):
    rng = np.random.default_rng(seed)
    features = [one for one in (*FEATURES, *CONSTRAINTS) if rng.random() < 0.5]
    if seed % 4 == 3:
        spec = constrained(seed // 4, *features)
        spec.get("observer", {}).pop("x0", None)  # so that its first plan exists
    else:
        spec = drawn(
            seed, ("sampled", "discrete", "continuous")[seed % 4], *features, "finite" * (seed % 3 == 0)
        )
    if rng.random() < 0.6:
        spec |= {"signals": {"far": "2 * level", "level": 0.3, "ramp": 0.1}, "external": ["ramp", "level"]}
        spec["simulation"]["target"] = ["far if level > 0 else -level^2", "ramp * cos(t)", 0.2]
    return spec


def largest_difference(cli, spec, seed, edit=str, precision="double"):
    """Of the inputs and estimates, with bad readings, moved targets, early and late calls, and a restart."""
    done = cli(
        "export", write("plant.yaml", spec), "--type", "c", "--precision", precision, "--format", "json"
    )
    header, python = Header(edit), dg.controller(spec)
    rng = np.random.default_rng(seed)
    period = python.dt or done.json["max_period"] or DT
    external = dict(zip(python.externals, (0.1, 0.3), strict=False))
    y = 0.3 * rng.normal(size=len(python.sensors))
    found, expected, statuses, first = [], [], [], 0
    for call in range(CALLS):
        y = 0.95 * y + 0.05 * rng.normal(size=len(y))
        if call == 20:
            u, first = 0.3 * rng.normal(size=2), call
            python.reset(y, u)
            assert header.library.start(header.array(y), header.array(u)) == 0
        if external and rng.random() < 0.1:
            external = dict(zip(external, 0.5 * rng.normal(size=2), strict=True))
            header.library.tell(header.array(list(external.values())))
        reading = np.where(rng.random(len(y)) < 0.03, rng.choice([np.nan, np.inf, -1e200]), y)
        target = rng.normal(size=3) if rng.random() < 0.05 else None
        jitter = 0.0 if external else rng.uniform(-0.3, 0.3)  # C reads its clock as it is in an expression
        time = period * max(0.0, call - first + jitter)
        u = header(time, reading, target)
        expected.append([*python.step(reading, time, external or None, target), *python.estimate])
        found.append([*u, *header.known[:3]])
        statuses.append((STATUSES[header.library.status()], python.status))
    assert [c for c, _ in statuses] == [python for _, python in statuses]
    assert "bad_measurement" in dict(statuses) and np.isfinite(found).all()
    return np.nanmax(np.abs(np.subtract(found, expected))) / np.nanmax(np.abs(expected))


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(k, marks=pytest.mark.slow) for k in range(12, 60))]
)
def test_both_give_the_same_inputs_estimates_and_statuses(cli, seed):
    spec = drawn_spec(seed)
    is_integrated = spec["system"]["time"] == "continuous"  # C takes four terms of the exponential's series
    assert largest_difference(cli, spec, seed) < (1e-4 if is_integrated else 1e-7)


@pytest.mark.parametrize("seed", [0, 5])
def test_single_precision_follows_too(cli, seed):
    assert largest_difference(cli, drawn_spec(seed), seed, precision="single") < 1e-4


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("s->is_bumpless = 1", "s->is_bumpless = 0"), ("t + PLANT_HALF_STEP", "t"), ("u[i] - command[i]", "0")],
)
def test_the_comparison_finds_a_wrong_header(cli, right, wrong):
    spec = drawn(0, "sampled", "observer", "integral", "limits", "finite")
    assert largest_difference(cli, spec, 0, lambda text: text.replace(right, wrong)) > 1e-3


def half(target, **signals):
    keys = {
        "name": "plant",
        "signals": signals,
        "external": list(signals),
        "simulation": {"target": [target]},
    }
    return game(0.5, [1], [1], [1], "discrete", **keys)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_every_function_of_an_expression_is_the_same_in_c(cli, precision):
    terms = [f"{name}(a / 4)" for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh")]
    terms += [f"{name}(a / 4)" for name in ("tanh", "exp", "radians", "degrees")]
    terms += [f"{name}(abs(b) + 1)" for name in ("log", "log10", "log2", "sqrt")]
    terms += [f"{name}(a, b)" for name in ("atan2", "hypot", "mod", "min", "max")]
    terms += ["floor(a) * ceil(b)", "sign(-b)", "clip(a, -1, b)", "max(a, b, -0.5)", "2^a - -3", "pi * t"]
    terms += ["(a < b) / (2 * (b != 9))", "(a >= 0 and not b > 0 or a == 7) / 3", "(1 if -1 < a <= 1 else 2)"]
    spec = half(" + ".join(f"{k + 1} * ({term})" for k, term in enumerate(terms)), a=1, b=2)
    cli("export", write("plant.yaml", spec), "--type", "c", "--precision", precision)
    header, python = Header(), dg.controller(spec)
    for time, (a, b) in enumerate(np.random.default_rng(0).uniform(-3, 3, (40, 2))):
        header.library.tell(header.array([a, b]))
        expected = python.step(0.0, time, {"a": a, "b": b})
        assert header(time, [0]) == pytest.approx(expected, rel=1e-12 if precision == "double" else 1e-4)


def test_a_target_reads_the_time_of_the_nearest_sample(cli):
    spec = half("wanted * t if t >= 2 else 0", wanted=1)
    cli("export", write("plant.yaml", spec), "--type", "c")
    header, python = Header(), dg.controller(spec)
    for time in (0.1, 1.3, 1.9, 3.2):
        assert header(time, [0]) == pytest.approx(python.step(0.0, time))


def test_a_constant_of_the_target_must_fit_the_precision(cli):
    spec = write("plant.yaml", half("wanted * 1e40", wanted=0))
    assert_failure(cli("export", spec, "--precision", "single"), "invalid", "", "1e+40")


def test_each_external_signal_has_a_name_and_a_first_value_and_only_functions_need_math(cli):
    spec = half("wanted + Wanted + abs(θ)", wanted=1, Wanted=2, θ=-4, gust=0.5)
    assert cli("export", write("plant.yaml", spec), "--format", "json").json["externals"] == spec["external"]
    assert Path("outputs/plant/controller.h").read_text().count("#include") == 1  # float.h
    source = """
    #include "outputs/plant/controller.h"
    int main(void) {
        plant_state s;
        double x = 0, u;
        plant_init(&s);
        if (PLANT_EXTERNALS != 4 || PLANT_EXTERNAL_GUST != 3 || s.external[3] != 0.5) return 99;
        s.external[PLANT_EXTERNAL_WANTED__1] = 5;
        for (int k = 0; k < 60; k++) {
            if (plant_update(&s, k, &x, &u) != PLANT_OK) return 98;
            x = 0.5 * x + u;
        }
        return (int)(x + 0.5);
    }
    """
    subprocess.run(["gcc", *STRICT, write("main.c", source)], check=True)
    assert subprocess.run("./a.out").returncode == 1 + 5 + 4


def test_a_stateless_step_cannot_ignore_an_external_target(cli):
    cli("export", write("plant.yaml", half("wanted", wanted=1)))
    for call, compiles in (("plant_step(0, x, x)", False), ("plant_track(0, x, x, x)", True)):
        source = f'#include "outputs/plant/controller.h"\nvoid f(double *x) {{ {call}; }}'
        done = subprocess.run(["gcc", "-c", write("main.c", source)], capture_output=True)
        assert (done.returncode == 0) == compiles


def test_a_target_that_c_cannot_compute_is_refused_for_c_alone(cli):
    spec = half("smooth", wanted=1)
    spec["signals"]["smooth"] = {"lowpass": "wanted", "cutoff": 1}
    refused = cli("export", write("plant.yaml", spec), "--format", "json")
    assert refused.code == 2 and "simulation.target" in refused.json["message"]
    assert cli("export", "plant.yaml", "--type", "npz").code == 0


def test_a_start_from_a_bad_reading_changes_nothing(cli):
    spec = drawn(0, "sampled", "observer", "integral")
    cli("export", write("plant.yaml", spec), "--type", "c")
    header = Header()
    assert (
        STATUSES[header.library.start(header.array([np.nan, 0]), header.array([0, 0]))] == "bad_measurement"
    )
    assert header(0, [1, 2]) == pytest.approx(dg.controller(spec).step([1, 2]))
