"""What `fit` needs from a spec: that it is suitable, its unknown weights, and its text with new ones."""

import re
from collections import Counter
from typing import Any

import numpy as np

from diffgame_cli.analysis.fitting.family import GameFamily
from diffgame_cli.errors import InputError, Path
from diffgame_cli.linalg import Array
from diffgame_cli.spec.parsing.source import Overrides, Spec
from diffgame_cli.spec.study import Study, build_study
from diffgame_cli.spec.writing.standalone import standalone_text

ALLOW_INDEFINITE = {"solver.allow_indefinite": "true"}
_MOST_UNKNOWNS = 600
_MOST_GAINS = 1500  # entries of the virtual gains; each costs a Lyapunov equation for each objective
_DIGITS = 13  # of a weight that is written


def family_of(study: Study, overrides: Overrides, is_full: bool) -> GameFamily:
    """Return the games to search among. Raises SpecError unless the equilibrium is a constant Nash gain."""
    _refuse_others(study)
    design = study.scenario.lone.design
    game = design.game
    without: dict[str, Any] = {f"objectives.{index}.Q": "0" for index in range(len(game.sizes))}
    bare = build_study(study.spec, _joined(overrides, without | ALLOW_INDEFINITE)).scenario.lone.design
    kept = (bare.game.unsampled or bare.game).W.copy()
    integrals = np.arange(game.plant_states, game.n)
    kept[:, integrals, integrals] = 0.0
    weighed = [
        [game.names.states.index(f"integral.{name}") for name in objective.integral]
        for objective in study.model.objectives
    ]
    family = GameFamily(game, design.options, kept, weighed, is_full)
    n = game.plant_states
    unknowns = len(weighed) * (n * (n + 1) // 2 if is_full else n) + sum(map(len, weighed))
    if unknowns > _MOST_UNKNOWNS or game.m * game.n > _MOST_GAINS:
        raise InputError(
            f"{unknowns:,} weights for {game.m * game.n:,} gains is past the limits of fit "
            f"({_MOST_UNKNOWNS} and {_MOST_GAINS:,}). Reduce the model{', or drop --full' * is_full}"
        )
    return family


def _refuse_others(study: Study) -> None:
    if study.cascade:
        hint = "Fit each game in a spec of its own."
        raise study.refuse(("games",), "a cascade has no single gain to fit", hint)
    model = study.model
    design = study.scenario.lone.design
    options = design.options
    is_open_loop = options.concept != "feedback"
    plain = "fit finds weights only for a feedback Nash equilibrium"
    planned = "a nonlinear game has a plan, and no single gain"
    unknown = "the worst disturbance's gain is not known, so the conditions are not linear in the weights"
    refusals: list[tuple[object, Path, str, str]] = [
        (design.nonlinear, ("objectives",), planned, "Use Q and R."),
        (model.update, ("update",), "with update the gain changes during a run", "Remove update."),
        (design.game.horizon, ("horizon",), "over a finite horizon the gain changes", "Make it infinite."),
        (is_open_loop, ("solver", "concept"), f"{plain}, not an open-loop one", "Remove it."),
        (options.leader is not None, ("solver", "leader"), f"{plain}, which has no leader", "Remove it."),
        (options.coalitions, ("solver", "coalitions"), f"{plain}, which has no coalitions", "Remove them."),
        (design.disturbance, ("worst_case",), unknown, "Remove worst_case."),
    ]
    study.refuse_any(refusals)


def weight_changes(family: GameFamily, weights: Array) -> dict[str, Any]:
    """Return the overrides that put these weights into the spec."""
    states = family.game.names.states
    n = family.game.plant_states
    changes: dict[str, Any] = {}
    for index, Q in enumerate(family.matrices(weights)):
        place = f"objectives.{index}"
        diagonal = [f"{value + 0.0:.{_DIGITS}g}" for value in Q.diagonal()]
        changes[f"{place}.Q"] = Q[:n, :n].tolist() if family.is_full else {"diag": diagonal[:n]}
        if integrals := family.integrals[index]:
            changes[f"{place}.integral"] = {
                states[k].removeprefix("integral."): diagonal[k] for k in integrals
            }
    return changes


def terminal_changes(family: GameFamily, P: Array) -> dict[str, Any]:
    """Return the overrides that start the solver at the equilibrium with the value matrices P."""
    n = family.game.plant_states
    changes = {f"objectives.{index}.Qf": value[:n, :n].tolist() for index, value in enumerate(P)}
    return changes | ({} if family.options.start == "terminal" else {"solver.start": "terminal"})


def changed_text(study: Study, overrides: Overrides, changes: Overrides) -> str:
    """Return the standalone text of the spec with the changes. Raises SpecError.

    Its other formulas stay, so that its parameters can still be set and swept; data files are written out.
    """
    return standalone_text(build_study(study.spec, _joined(overrides, changes)))[0]


def idle_parameters(study: Study, text: str) -> list[str]:
    """Return the parameters that the study's formulas use, but those of the fitted spec's text do not."""
    before, after = (
        Counter(re.findall(r"\w+", str({key: part for key, part in document.items() if key != "sweep"})))
        for document in (study.document, Spec(text).document)
    )
    return [name for name in study.document.get("parameters") or () if before[name] > after[name] == 1]


def _joined(overrides: Overrides, changes: Overrides) -> dict[str, Any]:
    """Return the overrides followed by the changes, which are thus made last."""
    return {name: value for name, value in overrides.items() if name not in changes} | dict(changes)
