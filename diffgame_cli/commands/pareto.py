"""`diffgame pareto`: what competing costs each objective, the cooperative front, and the bargain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.analysis.cooperation.bargaining import BargainSearch, find_bargain, imbalance
from diffgame_cli.analysis.cooperation.deals import Cooperation, Deal
from diffgame_cli.analysis.cooperation.front import MOST_PAIRED, FrontCurve, trace_front
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.analysis.metrics.design_cost import ignored_by_design_cost
from diffgame_cli.analysis.stability.verdict import VERDICT, LoopVerdict
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts import Solution
from diffgame_cli.errors import Path, SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.output.content import Cell, Content, CsvTable, FileSet, Grid, Report, View, gain_grid
from diffgame_cli.output.presenters.certificates import Certification
from diffgame_cli.output.presenters.solutions import cost_caveat, costs_note, is_caveat_a_warning
from diffgame_cli.spec import Spec, Study, build_study
from diffgame_cli.spec.writing.standalone import standalone_text
from diffgame_cli.studies import Outcome, initial_error
from diffgame_cli.wording import listed, sentence

_SUFFIX = "_bargain"  # of the ready spec's name, so that its results get a folder of their own
_HEADING = "# The Nash bargaining solution, from `diffgame pareto`: all the objectives act as one player.\n"
_SAME = 1e-7  # the ready spec must give the bargain's gain and costs this closely
_FAMILY = FileSet("pareto", ("pareto.csv", "pareto.png", "bargain.yaml"), "pareto.json")
_SHARES = "The bargain minimises the sum of share * cost."


@dataclass(frozen=True)
class Compared(Outcome):
    """An equilibrium beside the deals of its game. With no bargain, the message says why."""

    cooperation: Cooperation
    equilibrium: Solution
    curves: list[FrontCurve]
    bargain: Deal | None
    ignored: list[str]  # what a run pays for, and these costs do not
    of_bargain: LoopVerdict | None


def run(task: Task, points: int) -> Report:
    study = task.study()
    _refuse_unsupported(study)
    design = design_scenario(study.scenario, task.designer(study))
    solved = design.solved_designs[0]
    equilibrium = solved.solution
    names = equilibrium.game.names.objectives
    if equilibrium.unbounded:
        endless = listed([names[index] for index in sorted(equilibrium.unbounded)])
        raise SolveError(
            f"at the equilibrium the cost of {endless} has no bound, so the saving from cooperation cannot "
            "be measured. Discount the costs, or give a finite horizon"
        )
    cooperation = Cooperation(solved.design.problem, equilibrium, initial_error(study))
    if not cooperation.scales.all():
        hint = "Give an x0 away from the target, in states that the objectives weigh."
        raise study.refuse(
            ("simulation", "x0"), "every objective's cost is zero from this initial state", hint
        )

    is_zero_sum = equilibrium.game.has_one_cost and _are_opposed(cooperation)
    search = None if is_zero_sum else find_bargain(cooperation)
    bargain = search.bargain if search else None
    curves = trace_front(cooperation, _centre(search), points) if search else []
    warnings = [*study.warnings, *equilibrium.warnings, *design.verdict.warnings]
    warnings += _front_warnings(cooperation, curves)
    ignored = ignored_by_design_cost(study.scenario) if study.has_x0 else []
    if is_caveat_a_warning(ignored):
        warnings.append(cost_caveat(ignored))
    text, of_bargain = _ready_spec(task, study, cooperation, bargain, warnings) if bargain else ("", None)

    status = "marginal" if equilibrium.marginal or (bargain and bargain.marginal) else "ok"
    message = ""
    if is_zero_sum:
        message = "the game is zero-sum: what one saves the other pays, so there is nothing to bargain over"
    elif search and search.cannot_gain:
        message = _why_no_gain(cooperation, search)
    elif bargain is None:
        status, message = "failed", _why_not_found(cooperation, search)
    compared = Compared(
        study,
        status,
        message,
        warnings,
        cooperation,
        equilibrium,
        curves,
        bargain,
        ignored,
        of_bargain,
        verdict=design.verdict,
    )
    header = ["point", "first", "second", "better_for_all"]
    header += [f"{column}.{name}" for column in ("share", "cost") for name in cooperation.names]
    table = CsvTable([*header, "residual"], lambda: _rows(compared))
    views, files = partial(_views, compared), partial(_files, compared, table, text)
    report = Report(compared, _record(compared), views, table, files, "pareto.json", _FAMILY, text)
    return report.unless_failed()


def _refuse_unsupported(study: Study) -> None:
    model = study.model
    if study.cascade:
        problem = "the games of a cascade have no common Pareto front"
        raise study.refuse(("games",), problem, "Put one game in a spec of its own.")
    block = study.scenario.lone
    refusals: list[tuple[object, Path, str, str]] = [
        (
            model.first_cost,
            model.first_cost or (),
            "a nonlinear game has only local optima, which do not establish a Pareto front",
            "Use Q and R, or see the team of `diffgame compare-lqr`.",
        ),
        (
            block.design.disturbance,
            ("worst_case",),
            "the worst disturbance changes with the shares, so the costs of points on the Pareto front "
            "could not be compared",
            "Leave it out with --set worst_case=null.",
        ),
        (
            block.constraints,
            ("constraints",),
            "the Pareto front is computed for linear control laws, which cannot enforce constraints",
            "Remove constraints, and each objective's share.",
        ),
        (
            block.updating,
            ("update",),
            "a game that is solved again as it runs has no single Pareto front",
            "For that of its first design, use --set update=null.",
        ),
        (
            len(block.design.game.sizes) == 1,
            ("objectives",),
            "one objective competes with nobody: its LQR is already the best for it",
            "Add an objective, or use `diffgame solve`.",
        ),
    ]
    study.refuse_any(refusals)


def _are_opposed(cooperation: Cooperation) -> bool:
    """Return whether the terminal weights cancel too, for two objectives whose running weights always do."""
    game = cooperation.problem.game
    first, second = np.abs(game.W).max(axis=(1, 2))
    return game.varying is None and not (second * game.terminal[0] + first * game.terminal[1]).any()


def _centre(search: BargainSearch) -> Deal:
    """Return the deal to trace the front around. Where one cannot gain, the last shares are too extreme."""
    is_efficient = len(search.cannot_gain) == len(search.last.shares)
    return search.last if search.bargain or is_efficient else search.first


def _front_warnings(cooperation: Cooperation, curves: list[FrontCurve]) -> list[str]:
    warnings = []
    if left_out := sum(curve.left_out for curve in curves):
        tried = left_out + sum(len(curve.deals) for curve in curves)
        warnings.append(
            f"{left_out} of the front's {tried} points are left out: "
            "with their shares, no minimum of the sum of the costs was found"
        )
    if curves and len(cooperation.names) > MOST_PAIRED:
        warnings.append(
            f"the front is traced only for pairs of the {MOST_PAIRED} objectives that save most; "
            f"each point still has the costs of all {len(cooperation.names)}"
        )
    return warnings


def _why_no_gain(cooperation: Cooperation, search: BargainSearch) -> str:
    names = cooperation.names
    least = f"{cooperation.least_saving[0] / cooperation.scales[0]:.0e} of its cost"
    if len(search.cannot_gain) == len(names):
        return (
            f"the equilibrium is already Pareto efficient: no objective can save even {least} unless "
            "another pays more"
        )
    stuck = listed([names[index] for index in search.cannot_gain])
    message = f"there is no bargain, since {stuck} cannot save even {least} unless another pays more"
    if cooperation.is_better_for_all(search.last):
        gainers = [names[k] for k in np.flatnonzero(search.last.savings > cooperation.least_saving)]
        message += f". Only {listed(gainers)} {'were' if gainers[1:] else 'was'} found to gain"
    return message


def _why_not_found(cooperation: Cooperation, search: BargainSearch | None) -> str:
    if search is None:
        return (
            "no shares were found for which the sum of the costs has a minimum. "
            f"With the last that were tried, {cooperation.last_failure}. Make the weights less negative"
        )
    if search.last.total_saving < 0:
        return (
            "the equilibrium costs less in sum than the coalition's stabilising solution, so no Pareto "
            "front can be established. Make the weights definite, and weigh every mode that is not stable"
        )
    message = (
        f"no bargain was certified in {search.steps} steps, which does not prove that there is none: "
        f"share * saving still differs between the objectives by {imbalance(search.last):.1e} of its mean"
    )
    if cooperation.last_failure:
        message += f". With some of the shares tried, {cooperation.last_failure}"
    return f"{message}. Make the weights definite, or raise tolerances.residual"


def _ready_spec(
    task: Task, study: Study, cooperation: Cooperation, bargain: Deal, warnings: list[str]
) -> tuple[str, LoopVerdict]:
    """Return the spec with one coalition of all at the bargain's shares, and its verdict.

    It is solved again as a check.
    """
    changes: dict[str, object] = {
        "name": study.name[: limits.NAME_LENGTH - len(_SUFFIX)] + _SUFFIX,
        "solver.coalitions": [list(cooperation.names)],
        **{f"objectives.{index}.share": share for index, share in enumerate(bargain.shares.tolist())},
        **{f"solver.{key}": "null" for key in ("leader", "concept", "method", "start")},
    }
    kept = {name: value for name, value in task.overrides.items() if name not in changes}
    text, has_expressions = standalone_text(build_study(study.spec, kept | changes))
    if not has_expressions:
        warnings.append("bargain.yaml has numbers in place of expressions, so its parameters no longer act")
    design = design_scenario(build_study(Spec(text)).scenario)
    again = design.solved_designs[0].solution
    is_same_gain = np.abs(again.physical_gain - bargain.K).max() <= _SAME * np.abs(bargain.K).max()
    are_same_costs = (np.abs(cooperation.costs_of(again) - bargain.costs) <= _SAME * cooperation.scales).all()
    if not (is_same_gain and are_same_costs):
        raise SolveError("the spec of the bargain does not reproduce its gain and costs. Please report it")
    warnings += [f"under the bargain, {warning}" for warning in design.verdict.warnings]
    return _HEADING + text, design.verdict


def _record(compared: Compared) -> dict[str, Any]:
    cooperation = compared.cooperation
    equilibrium = compared.equilibrium
    names = equilibrium.game.names

    def by_name(values: Array) -> dict[str, float]:
        return dict(zip(names.objectives, values.tolist(), strict=True))

    def of_deal(deal: Deal) -> dict[str, Any]:
        return {"shares": by_name(deal.shares), "costs": by_name(deal.costs), "residual": deal.residual}

    bargain = compared.bargain
    return {
        "states": names.states,
        "inputs": names.inputs,
        "costs_from": "x0" if compared.study.has_x0 else "trace",
        "cost_ignores": compared.ignored,
        "nash": {
            "costs": by_name(cooperation.disagreement),
            "K": equilibrium.physical_gain,
            "residual": equilibrium.certificate.residuals.max(),
        },
        "bargain": bargain
        and {
            **of_deal(bargain),
            "savings": by_name(bargain.savings),
            "K": bargain.K,
            "best_response_gap": bargain.gap,
            "imbalance": imbalance(bargain),
            VERDICT: compared.of_bargain and compared.of_bargain.word.value,
        },
        "front": [
            {
                **of_deal(deal),
                "pair": [names.objectives[index] for index in curve.pair],
                "better_for_all": cooperation.is_better_for_all(deal),
            }
            for curve in compared.curves
            for deal in curve.deals
        ],
        "left_out": sum(curve.left_out for curve in compared.curves),
    }


def _rows(compared: Compared) -> Iterator[list[Cell]]:
    cooperation = compared.cooperation
    names = cooperation.names

    def cells(deal: Deal) -> list[Cell]:
        return [
            cooperation.is_better_for_all(deal),
            *deal.shares.tolist(),
            *deal.costs.tolist(),
            deal.residual,
        ]

    residual = float(compared.equilibrium.certificate.residuals.max())
    yield ["nash", "", "", False, *[None] * len(names), *cooperation.disagreement.tolist(), residual]
    if compared.bargain:
        yield ["bargain", "", "", *cells(compared.bargain)]
    for curve in compared.curves:
        first, second = curve.pair
        yield from (["front", names[first], names[second], *cells(deal)] for deal in curve.deals)


def _views(compared: Compared) -> list[View]:
    cooperation = compared.cooperation
    bargain = compared.bargain
    note = costs_note(compared.study.has_x0)
    competing = cooperation.disagreement.tolist()
    views: list[View] = []
    if bargain is None:
        if compared.status != "failed":
            views.append(sentence(compared.message))
        rows: list[Sequence[Cell]] = list(zip(cooperation.names, competing, strict=True))
        views.append(Grid("Costs at the equilibrium", ["objective", "cost"], rows, note))
    else:
        savings = bargain.savings.tolist()
        parts = [
            100 * saving / abs(cost) if abs(cost) > noise else None
            for saving, cost, noise in zip(savings, competing, cooperation.noise.tolist(), strict=True)
        ]
        columns = (competing, bargain.costs.tolist(), savings, parts, bargain.shares.tolist())
        rows = list(zip(cooperation.names, *columns, strict=True))
        header = ["objective", "equilibrium cost", "bargain cost", "saving", "saving (%)", "share"]
        game, units = compared.equilibrium.game, compared.study.units
        residual = (bargain.residual, cooperation.problem.options.tolerance)
        title = f"Gain K of the bargain{'' if game.horizon is None else ' at t = 0'}, for u = -K x"
        fault = compared.of_bargain.fault if compared.of_bargain else ""
        views += [
            Certification.of("Nash bargaining solution", [residual], bargain.marginal).despite(fault).line,
            Grid("What cooperation saves", header, rows, f"{note} {_SHARES}"),
            gain_grid(title, game.names.inputs, game.names.states, bargain.K, units),
        ]
    caveat = cost_caveat(compared.ignored)
    if compared.ignored and caveat not in compared.warnings:
        views.append(sentence(caveat))
    return views


def _files(compared: Compared, table: CsvTable, bargain_spec: str) -> dict[str, Content]:
    from diffgame_cli.output.figures import drawing, encode, fronts

    names = compared.cooperation.names
    kinds, firsts, seconds, better, *numbers = zip(*table.rows(), strict=True)
    costs = np.array(numbers[len(names) : 2 * len(names)]).T
    points = fronts.FrontRows(names, kinds, list(zip(firsts, seconds, strict=True)), np.array(better), costs)
    with drawing():
        figure = fronts.draw(compared.study.name, points)
    files: dict[str, Content] = {"pareto.csv": table, "pareto.png": encode(figure, "png")}
    if compared.bargain:
        files["bargain.yaml"] = bargain_spec.encode()
    return files
