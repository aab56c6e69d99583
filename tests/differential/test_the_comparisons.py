"""The reference gives closed forms, and the comparisons reject wrong answers."""

import copy

import numpy as np
import pytest
from differential import invariants
from differential.comparisons import Tally, compare_figures, compare_run, flatten
from differential.generator import draw
from differential.reference.figures import expected_figures
from differential.reference.loop import Loop
from differential.reference.margins import expected_margins
from differential.reference.motion import Motion
from differential.trial import check_failure

import diffgame_cli


def small_spec(A, B, Q, **system):
    states = [f"x{i + 1}" for i in range(len(A))]
    return {
        "system": {"states": states, "inputs": ["u1"], "A": A, "B": B, **system},
        "objectives": [{"name": "a", "size": 1, "Q": Q, "R": [[1]]}],
        "simulation": {"x0": [1, 0][: len(A)], "duration": 14, "samples": 15},
        "tolerances": {"state": 1e-3},
    }


INTEGRATOR = small_spec([[0]], [[1]], [[1]])
MASS = small_spec([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [0, 0]])
SAMPLED = small_spec([[0, 1], [0.3, 0]], [[0], [1]], [[4, 0], [0, 0]], time="sampled", dt=0.25)


def test_the_reference_gives_the_figures_of_an_exponential():
    motion = Motion(Loop(INTEGRATOR), 14)
    figures = expected_figures(motion)
    assert motion.costs == pytest.approx([1])
    assert figures["inputs.u1.energy"].value == pytest.approx(0.5)
    assert figures["states.x1.rise_time"].value == pytest.approx(np.log(9), abs=1e-4)
    assert figures["states.x1.settling_time"].value == pytest.approx(np.log(50), abs=1e-4)
    assert figures["convergence_time"].value == pytest.approx(np.log(1000), abs=1e-4)


def test_the_reference_gives_the_figures_of_a_butterworth_loop():
    loop = Loop(MASS)
    assert expected_figures(Motion(loop, 14))["states.x1.overshoot"].value == pytest.approx(100 / np.e**np.pi)
    phase = np.degrees(np.arctan(np.sqrt(2 + 2 * np.sqrt(2))))
    assert expected_margins(loop)["margins.u1.phase_margin"].value == pytest.approx(phase)
    delay = np.radians(phase) / np.sqrt(1 + np.sqrt(2))
    assert expected_margins(loop)["margins.u1.delay_margin"].value == pytest.approx(delay, rel=1e-5)


def test_the_reference_gives_the_gain_margin_of_a_held_integrator():
    held = INTEGRATOR | {"update": {"period": 0.5, "hold_input": True}}
    assert expected_margins(Loop(held))["margins.u1.gain_margin_upper"].value == pytest.approx(2 / 0.5)


def test_a_seed_always_gives_the_same_spec():
    assert draw(7).spec == draw(7).spec != draw(8).spec


@pytest.fixture(scope="module")
def motion():
    return Motion(Loop(SAMPLED), 14)


@pytest.fixture(scope="module")
def record():
    margins = diffgame_cli.compare_lqr(SAMPLED)["controllers"]["nash"]["margins"]
    return diffgame_cli.simulate(SAMPLED) | {"margins": margins}


def altered(record, path, change):
    record = copy.deepcopy(record)
    *parents, name = path.split(".")
    holder = record
    for parent in parents:
        holder = holder[parent]
    holder[name] = change(holder[name])
    return record


def complaints(motion, record):
    tally = Tally()
    compare_run(tally, motion, record)
    compare_figures(tally, expected_margins(motion.loop), record)
    return {line.split(":")[0] for line in tally.disagreements}


def test_the_true_record_is_accepted(motion, record):
    assert complaints(motion, record) == set()


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("trajectory.x2", "trajectory"),
        ("trajectory.u1", "trajectory"),
        ("costs.a", "cost"),
        ("convergence_time", "convergence_time"),
        *((f"metrics.states.x1.{kind}", kind) for kind in ("rise_time", "settling_time", "overshoot")),
        *((f"metrics.inputs.u1.{kind}", kind) for kind in ("peak", "energy")),
        *(
            (f"margins.u1.{kind}", kind)
            for kind in ("gain_margin_lower", "gain_margin_upper", "phase_margin", "disk_margin")
        ),
    ],
)
def test_an_error_of_one_percent_is_caught(motion, record, path, kind):
    assert complaints(motion, altered(record, path, lambda value: 1.01 * value)) == {kind}


@pytest.mark.parametrize(
    ("path", "wrong", "kinds"),
    [
        ("final_state", [1e-3, 0], {"final_state"}),
        ("costs_cover", "run", {"costs_cover"}),
        ("reasons", {}, {"reason"}),
        ("metrics.states.x1.final_error", 1e-3, {"final_error"}),
        ("metrics.states.x1.steady_state_error", 0.01, {"steady_state_error"}),
        ("metrics.states.x1.settling_time", None, {"settling_time", "reason"}),
        ("metrics.states.x2.overshoot", 0.0, {"overshoot"}),
    ],
)
def test_a_wrong_entry_is_caught(motion, record, path, wrong, kinds):
    assert complaints(motion, altered(record, path, lambda _: wrong)) == kinds


@pytest.mark.parametrize(
    "invariant",
    [
        invariants.longer_run,
        invariants.more_samples,
        invariants.idle_limit,
        invariants.one_cost_in_every_sweep,
    ],
)
def test_an_invariant_notices_a_changed_cost(invariant):
    record = diffgame_cli.simulate(MASS)
    tally = Tally()
    invariant(tally, MASS, record)
    assert tally.disagreements == []
    invariant(tally, MASS, altered(record, "costs.a", lambda cost: 1.001 * cost))
    assert tally.disagreements


def test_a_figure_that_becomes_null_is_caught(record):
    assert flatten(record)["states.x1.rise_time"] is not None
    tally = Tally()
    lost = altered(record, "metrics.states.x1.rise_time", lambda _: None)
    invariants.require_same(tally, "idle limit", record, lost)
    assert len(tally.disagreements) == 1


def test_a_beaten_team_is_caught():
    controllers = altered(
        diffgame_cli.compare_lqr(MASS)["controllers"], "lqr.team_cost", lambda cost: cost / 2
    )
    tally = Tally()
    invariants.nothing_beats_the_team(tally, MASS, controllers)
    assert len(tally.disagreements) == 1


def test_the_failure_of_a_sound_loop_is_caught():
    tally = Tally()
    check_failure(tally, Loop(MASS), "the run stalls")
    assert len(tally.disagreements) == 1
