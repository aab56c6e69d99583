"""Validate a spec and explain its games, without solving them."""

from dataclasses import dataclass

from diffgame_cli.analysis.structure import Structure, examine
from diffgame_cli.runs.outcome import Outcome, verdict
from diffgame_cli.solvers.driver import guarded
from diffgame_cli.spec import Study
from diffgame_cli.spec.pictures import Pictures


@dataclass(frozen=True)
class Checked(Outcome):
    structures: list[Structure]


def check(study: Study) -> Checked:
    Pictures(study)
    stages = study.scenario.stages
    with guarded():
        structures = [examine(stage.design.game) for stage in stages]
    notes = [
        (f"{stage.name}: " if study.cascade else "")
        + note
        + ("" if structure.solvable else "; solve will fail")
        for stage, structure in zip(stages, structures, strict=True)
        for note in structure.notes
    ]
    return Checked(*verdict(study, (), notes), structures)
