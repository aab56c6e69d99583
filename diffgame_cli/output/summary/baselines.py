"""The design beside its baselines: the few metrics that matter, and what the game costs."""

import math
from collections.abc import Iterator

from diffgame_cli.analysis.baselines import TEAM, baselines_for
from diffgame_cli.analysis.comparison import NASH, Comparison
from diffgame_cli.analysis.findings import Value, value_of
from diffgame_cli.analysis.metrics.table import METRICS
from diffgame_cli.output.content import Grid
from diffgame_cli.output.presenters.run_metrics import compared_values, has_lqr, shown_names
from diffgame_cli.output.summary.results import Check, Grade, Results, amount
from diffgame_cli.wording import listed, with_unit

_KEY_METRICS = {  # by column
    "settling_time": "settling time",
    "overshoot": "overshoot",
    "peak_input": "peak input",
    "team_cost": "sum of the costs",
    "worst_case_gain": "worst-case gain",
    "worst_violation": "worst violation",
    "phase_margin": "phase margin",
    "disk_margin": "disk margin",
}
_MOST_PEAKS = 4  # up to this many inputs get a row each
_SAME_COST = 1.001  # a smaller price of anarchy rounds to no difference
_DEAR = 1.05
_MUCH_HARDER = 2.0  # times the LQR's peak of the same input


def key_metrics(results: Results, comparison: Comparison) -> Grid | None:
    """A row that no controller has a value for is left out."""
    rows = [
        [title, *(None if value is None else _text(value) for value in values)]
        for title, values in _rows(results, comparison)
        if any(value is not None for value in values)
    ]
    if not rows:
        return None
    legend = [f"{one.name} {one.description}" for one in baselines_for(comparison.nash.scenario)]
    names = shown_names(comparison)
    note = f"{names[NASH]} is this design; {'; '.join(legend)}. Each metric is the worst over its signals."
    if stopped := [names[one.name] for one in comparison.contenders if not one.finished]:
        note += f" There is no finished run of {listed(stopped)}."
    if any(None in row for row in rows):
        note += " A dash is a metric that was not established; the comparison below says why."
    return Grid("Key metrics", ["", *names.values()], rows, note)


def _text(value: float) -> str | None:
    return None if math.isnan(value) else "no limit" if math.isinf(value) else amount(value)


def _rows(results: Results, comparison: Comparison) -> Iterator[tuple[str, list[Value]]]:
    scenario, units = comparison.nash.scenario, results.units
    metrics = {metric.column: metric for metric in METRICS if metric.applies(scenario)}
    for column, title in _KEY_METRICS.items():
        if (metric := metrics.get(column)) is None:
            continue
        if column == "peak_input" and len(scenario.inputs) <= _MOST_PEAKS:
            for name in scenario.inputs:
                peaks = compared_values(comparison, metric, name)
                yield with_unit(f"peak {name}", units.of_signal(name)), peaks
        else:
            yield with_unit(title, units.of_metric(column)), compared_values(comparison, metric)


def effort(results: Results, comparison: Comparison) -> Check | None:
    """Whether some input works much harder than under the plain LQR, and what speed that buys."""
    own, lqr = comparison.finished(NASH), comparison.finished("lqr")
    if own is None or lqr is None:
        return None
    ratios = {
        name: peak / other
        for name, found in own.response.peaks.items()
        if (peak := value_of(found)) and (other := value_of(lqr.response.peaks[name]))
    }
    name = max(ratios, key=ratios.__getitem__, default="")
    if not name or ratios[name] < _MUCH_HARDER:
        return None
    finding = f"The peak of {name} is {amount(ratios[name])} times that under lqr."
    settling = next(metric for metric in METRICS if metric.column == "settling_time")
    if (mine := settling.summary(own)) and (theirs := settling.summary(lqr)):
        finding += f" The run settles in {results.units.span(mine)}, against {results.units.span(theirs)}."
    advice = f"Check that the actuator can give the peak of {name}. If not, raise R or set `system.limits`."
    return Check("Effort", Grade.INFO, finding, "" if name in own.scenario.plant.limits else advice)


def price(results: Results, comparison: Comparison) -> Check | None:
    """What competing costs, beside the one controller that minimises the sum of the costs."""
    scenario = comparison.nash.scenario
    ratio = comparison.price_of_anarchy
    if ratio is None or all(len(one.design.game.sizes) == 1 for one in scenario.blocks):
        return None
    team = f"the {TEAM} LQR" if has_lqr(comparison) else f"the {TEAM} optimum"
    advice = ""
    if 1 / _SAME_COST < ratio < _SAME_COST:
        finding = f"On this run, the sum of the costs is within 0.1% of that of {team}."
        advice = f"If only the sum of the costs matters, {team} would do as well as the game."
    else:
        way = "above" if ratio > 1 else "below"
        finding = (
            f"On this run, the sum of the costs is {amount(100 * abs(ratio - 1))}% {way} that of {team}."
        )
    has_front = has_lqr(comparison) and not (results.study.cascade or scenario.constraints)
    if ratio > _DEAR and has_front and not (any(b.updating or b.design.disturbance for b in scenario.blocks)):
        advice = "To see whether cooperating would be better for every objective, run `diffgame pareto`."
    return Check("Price of anarchy", Grade.INFO, finding, advice)
