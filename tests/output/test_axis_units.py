"""Units on the axes of figures."""

import pytest
from support import game

from diffgame_cli.analysis.comparison import compare_controllers
from diffgame_cli.analysis.runs import run_scenario
from diffgame_cli.output.figures import drawing, encode, runs
from diffgame_cli.output.figures.units import UNKNOWN, AxisUnits
from diffgame_cli.spec import Spec, build_study

UNITS = {"p": "$", "w": "$/s^{2}$", "u": "%", "f": "m/s²"}


def study_of(units=UNITS, system=(), **keys):
    plant = {"states": ["p", "w"], "inputs": ["u", "f"], "A": [[0, 1], [0, 0]], "B": 1, "units": units}
    spec = {"system": plant | dict(system), "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [1, 0]}}
    return build_study(Spec.from_python(spec | keys))


def own_figure(section, units=UNITS):
    study = study_of(units, figures={"own": section})
    with drawing():
        return runs.declared(study, run_scenario(study.scenario), [])["own"]


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_any_unit_is_drawn_as_it_was_written():
    study = study_of()
    with drawing():
        picture = encode(runs.overview(study, run_scenario(study.scenario)), "svg").decode()
    for name, unit in UNITS.items():
        assert f">{name} ({unit})<" in picture
    assert ">time (s)" in picture


@pytest.mark.parametrize(
    ("units", "axis", "entries"),
    [
        ({"p": "m", "w": "m"}, "p, w (m)", ["p", "w"]),
        ({"p": "m", "w": "m/s"}, "p, w", ["p (m)", "w (m/s)"]),
        ({"p": "m"}, "p, w", ["p (m)", "w"]),
    ],
)
def test_a_panel_names_a_unit_only_if_all_its_curves_have_it(units, axis, entries):
    (axes,) = own_figure({"panels": [["p", "w"]]}, units).axes
    assert (axes.get_ylabel(), texts(axes.get_legend())) == (axis, entries)


def test_several_paths_have_labelled_axes():
    (axes,) = own_figure({"paths": [["p", "u"], ["w", "f"]]}, {"p": "m", "w": "m", "u": "N"}).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("p, w (m)", "u, f")


def test_the_legend_tells_a_state_from_its_estimate():
    study = study_of(observer={"measures": ["p"], "poles": [-3, -4]})
    with drawing():
        figure = runs.group_drawers(study)["states"](run_scenario(study.scenario))
    assert texts(figure.legends[0]) == ["true state", "estimate", "target"]


@pytest.mark.parametrize(("system", "time"), [({}, "steps"), ({"dt": 0.1}, "s")])
def test_discrete_time_is_in_steps_unless_it_has_a_period(system, time):
    study = study_of({"u": "N", "f": "N"}, {"time": "discrete", **system})
    with drawing():
        figure = runs.comparison(study, compare_controllers(study.scenario))
    labels = {axes.get_xlabel().partition(";")[0] for axes in figure.axes}
    assert {f"time ({time})", f"settling time ({time})", "peak input (N)"} <= labels


def test_metrics_take_the_units_of_what_they_measure():
    units = AxisUnits.of(study_of())
    columns = ["peak.f", "lqr.settling_time", "overshoot.p", "team.peak_input", "cost.p"]
    assert list(map(units.of_metric, columns)) == ["m/s²", "s", "%", "% or m/s²", ""]
    assert AxisUnits.of(study_of({"u": "N"})).of_metric("peak_input") == ""
    assert UNKNOWN.of_metric("settling_time") == "s or steps"


def test_an_integral_has_the_unit_of_its_state_times_that_of_time():
    spec = game(0, [1], [1], [1])
    spec["system"] |= {"states": ["level"], "units": {"level": "m"}}
    spec["objectives"][0]["integral"] = {"level": 1}
    assert AxisUnits.of(build_study(Spec.from_python(spec))).of_signal("integral.level") == "m · s"


def test_a_rule_has_a_unit_only_if_it_is_a_rate_or_a_plain_sum():
    constraints = {"rules": ["u + f <= 9", "u + 2 * f <= 9", "p + u <= 9"], "rates": {"u": 50}}
    study = study_of({"u": "N", "f": "N", "p": "m"}, {"time": "sampled", "dt": 0.5}, constraints=constraints)
    with drawing():
        figure = runs.group_drawers(study)["rules"](run_scenario(study.scenario))
    expected = {"rate of u (N per s)", "u + f <= 9 (N)", "u + 2 * f <= 9", "p + u <= 9"}
    assert {axes.get_ylabel() for axes in figure.axes} == expected
