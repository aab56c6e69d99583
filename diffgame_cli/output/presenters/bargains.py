"""The record, tables and files of `pareto`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffgame_cli.analysis.cooperation.bargaining import imbalance
from diffgame_cli.analysis.cooperation.deals import Cooperation, Deal
from diffgame_cli.analysis.cooperation.front import Curve
from diffgame_cli.concepts import Solution
from diffgame_cli.linalg import Array
from diffgame_cli.output.content import (
    Cell,
    Content,
    Family,
    Grid,
    Report,
    Table,
    View,
    gain_grid,
)
from diffgame_cli.output.presenters.certificates import Certification
from diffgame_cli.output.presenters.solutions import cost_caveat, costs_note
from diffgame_cli.studies import Outcome
from diffgame_cli.wording import sentence

_FAMILY = Family("pareto", ("pareto.csv", "pareto.png", "bargain.yaml"), "pareto.json")
_SHARES = "The bargain minimises the sum of share * cost."


@dataclass(frozen=True)
class Compared(Outcome):
    """An equilibrium beside the deals of its game. With no bargain, the message says why."""

    cooperation: Cooperation
    equilibrium: Solution
    curves: list[Curve]
    bargain: Deal | None
    spec_text: str  # of the bargain
    ignored: list[str]  # what a run pays for, and these costs do not


def present(compared: Compared) -> Report:
    names = compared.cooperation.names
    header = ["point", "first", "second", "better_for_all"]
    header += [f"{column}.{name}" for column in ("share", "cost") for name in names]
    table = Table([*header, "residual"], lambda: _rows(compared))
    record = _record(compared)
    if compared.status == "failed":  # earlier files stay as they are
        return Report(compared, record, lambda: _views(compared), table)
    return Report(
        compared,
        record,
        lambda: _views(compared),
        table,
        lambda: _files(compared, table),
        "pareto.json",
        _FAMILY,
        compared.spec_text,
    )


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
        columns = (
            cooperation.names,
            competing,
            bargain.costs.tolist(),
            savings,
            parts,
            bargain.shares.tolist(),
        )
        header = ["objective", "equilibrium cost", "bargain cost", "saving", "saving (%)", "share"]
        game, units = compared.equilibrium.game, compared.study.units
        residual = (bargain.residual, cooperation.problem.options.tolerance)
        title = "Gain K of the bargain" + (
            ", for u = -K x" if game.horizon is None else " at t = 0, for u = -K x"
        )
        views += [
            Certification.of("Nash bargaining solution", [residual], bargain.marginal).line,
            Grid("What cooperation saves", header, list(zip(*columns, strict=True)), f"{note} {_SHARES}"),
            gain_grid(title, game.names.inputs, game.names.states, bargain.K, units),
        ]
    caveat = cost_caveat(compared.ignored)
    if compared.ignored and caveat not in compared.warnings:
        views.append(sentence(caveat))
    return views


def _files(compared: Compared, table: Table) -> dict[str, Content]:
    from diffgame_cli.output.figures import drawing, encode, fronts

    names = compared.cooperation.names
    kinds, firsts, seconds, better, *numbers = zip(*table.rows(), strict=True)
    costs = np.array(numbers[len(names) : 2 * len(names)]).T
    points = fronts.Points(names, kinds, list(zip(firsts, seconds, strict=True)), np.array(better), costs)
    with drawing():
        figure = fronts.draw(compared.study.name, points)
    files: dict[str, Content] = {"pareto.csv": table, "pareto.png": encode(figure, "png")}
    if compared.bargain:
        files["bargain.yaml"] = compared.spec_text.encode()
    return files
