"""A million samples of a large game: refused at once where they would be written, and else not stored."""

import numpy as np
import pytest
from support import assert_failure, write

from diffgame_cli.commands import compare_lqr
from diffgame_cli.output.figures import solutions
from diffgame_cli.spec import Spec, build_study

SIZE = 30
HUGE = {
    "system": {"A": {"diag": [-1] * SIZE}, "B": 1},
    "objectives": [{"Q": 1, "R": 1}],
    "horizon": 1,
    "simulation": {"x0": [1] * SIZE, "samples": 1_000_000},
}


@pytest.mark.parametrize("arguments", ["solve", "solve --format csv --no-files", "export", "simulate"])
def test_what_would_be_written_out_is_refused(cli, tmp_path, arguments):
    done = cli(*arguments.split(), write("s.yaml", HUGE))
    assert (done.code, done.out) == (2, "")
    place = "" if arguments == "simulate" else "simulation.samples"
    assert_failure(done, "invalid", place, "simulation.samples", "100,000,000")
    assert not (tmp_path / "outputs").exists()


@pytest.mark.parametrize("arguments", ["solve --no-files", "export --type c"])
def test_what_does_not_use_the_samples_still_works(cli, arguments):
    assert cli(*arguments.split(), write("s.yaml", HUGE)).code == 0


def test_a_comparison_keeps_only_the_rows_that_it_can_draw():
    comparison = compare_lqr.compare(build_study(Spec.from_python(HUGE), {"horizon": "infinite"}))
    assert [one.run.scenario.samples for one in comparison.contenders] == [2_000_000 // (4 * SIZE)] * 3


def test_a_huge_header_is_refused_before_solving(cli):
    spec = HUGE | {"system": HUGE["system"] | {"time": "discrete"}, "horizon": 100_000}
    done = cli("export", write("s.yaml", spec))
    assert_failure(done, "invalid", "horizon", "90,000,000")


def test_too_many_gains_of_updates_are_refused(cli):
    spec = HUGE | {"horizon": "infinite", "update": {"period": 1e-5}}
    done = cli("simulate", write("s.yaml", spec | {"simulation": {"x0": [1] * SIZE, "duration": 5}}))
    assert_failure(done, "invalid", "", "updates", "simulation.duration", "100,000,000")


def test_a_long_discrete_schedule_is_drawn_from_some_steps_with_both_ends(monkeypatch):
    from diffgame_cli.commands.solve import solve

    monkeypatch.setattr(solutions, "_MOST_STEPS", 10)
    spec = {"system": {"time": "discrete", "A": 1, "B": 1}, "objectives": [{"Q": 1, "R": 1}], "horizon": 100}
    study = build_study(Spec.from_python(spec))
    figure = solutions.drawers(study)["gains"](solve(study).solved_designs)
    times, gains = figure.axes[0].lines[0].get_data()
    assert times.tolist() == [0, *range(9, 100, 10)]
    assert gains[0] == pytest.approx((np.sqrt(5) - 1) / 2)
