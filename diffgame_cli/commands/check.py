"""`diffgame check`: validate a spec and explain its games, without solving them."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from diffgame_cli.analysis.modal import ModalAnalysis, Mode, analyse_modes
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts import guarded
from diffgame_cli.controllers.block import Block
from diffgame_cli.model import Game
from diffgame_cli.model.modes import pole_text
from diffgame_cli.output.content import (
    Cell,
    CsvTable,
    Grid,
    Report,
    Units,
    View,
    cell_text,
    counted,
    gain_grid,
    labelled,
)
from diffgame_cli.spec import Study
from diffgame_cli.spec.pictures import Pictures
from diffgame_cli.studies import Outcome

_HEADER = ["game", "real", "imag", "multiplicity", "kind", "objective", "moves", "sees", "measured"]


def run(task: Task) -> Report:
    study = task.study()
    Pictures(study)  # raises for a figure or an animation that cannot be drawn
    if study.scenario.is_nonlinear_game:
        return _of_nonlinear_game(study)
    with guarded():
        games = [(block, analyse_modes(block.design.game, block.observer)) for block in study.scenario.blocks]
    warnings = list(study.warnings)
    prefixes = {block.name: f"{block.name}: " if study.cascade else "" for block, _ in games}
    for block, analysis in games:
        suffix = "" if analysis.solvable else "; solve will fail"
        warnings += [prefixes[block.name] + note + suffix for note in analysis.notes]

    def views() -> list[View]:
        of_games = (_views(prefixes[block.name], block, analysis, study.units) for block, analysis in games)
        return ["The spec is valid.", *chain.from_iterable(of_games)]

    rows = [row for block, analysis in games for row in _csv_rows(block.name, analysis)]
    records = {block.name: _record(block.design.game, analysis) for block, analysis in games}
    if study.cascade:
        record = {"games": [{"name": name, **own} for name, own in records.items()]}
    else:
        (record,) = records.values()
    outcome = Outcome(study, "ok", "", list(dict.fromkeys(warnings)))
    return Report(outcome, record, views, CsvTable(_HEADER, rows.copy))


def _of_nonlinear_game(study: Study) -> Report:
    """Return the report of a nonlinear game, which has no one linear model and so no modes."""
    block = study.scenario.lone
    game = block.design.game
    record = {key: value for key, value in _sizes_record(game).items() if key != "A"}
    record["objectives"] = [{"name": one["name"], "size": one["size"]} for one in record["objectives"]]
    count = len(block.constraints.members) if block.constraints else 0
    sizes = [counted(game.n, "state"), counted(len(game.names.inputs), "input"), counted(count, "constraint")]
    steps = counted(int(game.horizon or 0), "step")
    is_physical = np.array_equal(game.to_physical, np.eye(game.m))
    chosen = labelled(game.names.inputs if is_physical else game.virtual_names, study.units)
    own = [", ".join(chosen[own]) for own in game.owned]
    views: list[View] = [
        "The spec is valid.",
        "",
        f"A nonlinear game: {', '.join(sizes)}; {_time_kind(game)} time, {steps} of {game.dt:g} s.",
        Grid("Objectives", ["objective", "chooses"], list(zip(game.names.objectives, own, strict=True))),
    ]
    outcome = Outcome(study, "ok", "", list(study.warnings))
    return Report(outcome, record | {"nonlinear": True, "modes": []}, views.copy, CsvTable(_HEADER, list))


def _csv_rows(game: str, analysis: ModalAnalysis) -> Iterator[list[Cell]]:
    for mode in analysis.modes:
        facts: list[Cell] = [game, mode.eigenvalue.real, mode.eigenvalue.imag, mode.multiplicity, mode.kind]
        for objective, moves in mode.moved_by.items():
            yield [*facts, objective, moves, mode.seen_by[objective], mode.measured]


def _time_kind(game: Game) -> str:
    if game.unsampled:
        return "sampled"
    return "discrete" if game.discrete else "continuous"


def _sizes_record(game: Game) -> dict[str, Any]:
    written = game.unsampled or game
    return {
        "time": _time_kind(game),
        "horizon": written.horizon,
        "states": game.names.states,
        "inputs": game.names.inputs,
        "A": written.A,
        "objectives": [
            {"name": name, "size": size, "B": written.B[:, own]}
            for name, size, own in zip(game.names.objectives, game.sizes, game.owned, strict=True)
        ],
    }


def _record(game: Game, analysis: ModalAnalysis) -> dict[str, Any]:
    return _sizes_record(game) | {
        "division_condition": analysis.division_condition,
        "stabilisable": analysis.stabilisable,
        "detectable": analysis.detectable,
        "modes": [
            vars(mode) | {"eigenvalue": [mode.eigenvalue.real, mode.eigenvalue.imag]}
            for mode in analysis.modes
        ],
    }


def _who(shares: dict[str, str]) -> str:
    suffixes = {"all": "", "part": " (in part)"}
    names = [name + suffixes[share] for name, share in shares.items() if share != "none"]
    return ", ".join(names) or "nobody"


def _mode_row(mode: Mode, with_sensors: bool) -> list[Cell]:
    eigenvalue = pole_text(mode.eigenvalue) + (f" (x{mode.multiplicity})" if mode.multiplicity > 1 else "")
    row: list[Cell] = [eigenvalue, mode.kind, mode.states, _who(mode.moved_by), _who(mode.seen_by)]
    return [*row, {"all": "yes", "part": "in part", "none": "no"}[mode.measured]] if with_sensors else row


def _roles(block: Block) -> list[str]:
    """Return a sentence for each coalition, and for the leader."""
    names, options = block.design.game.names.objectives, block.design.options
    sentences = [
        f"These act as one player: {', '.join(names[member] for member in members)}."
        for members in options.coalitions
    ]
    if options.leader is not None:
        how = "commits to a plan" if options.concept == "open-loop" else "moves first at every step"
        sentences.append(f"The leader is {names[options.leader]}, which {how}.")
    return sentences


def _views(prefix: str, block: Block, analysis: ModalAnalysis, units: Units) -> list[View]:
    game, observer = block.design.game, block.observer
    written = game.unsampled or game
    names = game.names
    sizes = [
        counted(game.plant_states, "state"),
        *(counted(game.groups.count(group), group) for group in dict.fromkeys(game.groups)),
        *([counted(len(observer.sensors.names), "sensor")] if observer else []),
        counted(len(names.inputs), "input"),
        counted(game.m, "virtual input"),
        counted(len(game.sizes), "objective"),
    ]
    horizon = "infinite horizon" if game.duration is None else f"horizon {game.duration:g} s"
    title = f"{prefix}Input matrix B, with a column for each virtual input"
    corner = "next value of" if written.discrete else "rate of"
    return [
        "",
        f"{prefix}{', '.join(sizes)}; {_time_kind(game)} time, {horizon}.",
        *_roles(block),
        f"The input division M (v = M u) has condition number {analysis.division_condition:.3g}.",
        f"Stabilisable: {cell_text(analysis.stabilisable)}. Detectable: {cell_text(analysis.detectable)}.",
        gain_grid(title, names.states, game.virtual_names, written.B, units, corner),
        Grid(
            f"{prefix}Open-loop modes, slowest first",
            [
                "eigenvalue" if game.discrete else "eigenvalue (1/s)",
                "kind",
                "states",
                "controllable by",
                "weighted by",
                *(["measured"] if observer else []),
            ],
            [_mode_row(mode, observer is not None) for mode in analysis.modes],
        ),
    ]
