"""The frequency-domain figures of a spec, which `plot` and `report` share."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stability.frequency_response import frequency_response
from diffgame_cli.analysis.stability.hybrid import HybridLoop
from diffgame_cli.analysis.stability.margins import whole_loop
from diffgame_cli.controllers import Designer, SolvedDesign
from diffgame_cli.output.figures import Figure, loops
from diffgame_cli.output.figures.units import AxisUnits
from diffgame_cli.output.storage.files import Namer
from diffgame_cli.spec import Study

LazyLoop = Callable[[], HybridLoop | Missing]

_MOST_STATES = 200  # a larger loop would make every plot slow, so it is drawn only on request


def names_beside(taken: Iterable[str]) -> dict[str, str]:
    """Return each figure's kind by its name. A spec's own figure keeps its name, even if that is `bode`."""
    namer = Namer(taken)
    return {namer(kind): kind for kind in loops.KINDS}


def is_large(study: Study) -> bool:
    return len(study.scenario.states) > _MOST_STATES


def needs_run(study: Study) -> bool:
    """Return whether the loop is linearised where a run leaves it. A linear loop is the same everywhere."""
    scenario = study.scenario
    is_linear = scenario.plant.linear() is not None and scenario.is_state_feedback and scenario.is_unchanging
    return study.has_x0 and not (is_linear or scenario.is_nonlinear_game or scenario.horizon is not None)


def lazy_loop(
    study: Study, solved_designs: Sequence[SolvedDesign], designer: Designer, run: Run | None
) -> LazyLoop:
    """Return a function that linearises the closed loop when it is first called, and then keeps it."""

    @cache
    def loop() -> HybridLoop | Missing:
        with np.errstate(all="ignore"):
            if run is None:
                return whole_loop(study.scenario, designer, solved_designs)
            return whole_loop(run.scenario, designer, run.solved_designs, run.trajectory)

    return loop


def draw(
    study: Study, find_loop: LazyLoop, names: dict[str, str], only: Sequence[str] = ()
) -> dict[str, Figure] | Missing:
    """Return those figures of `names_beside` that `only` asks for, or else all."""
    wanted = {name: kind for name, kind in names.items() if not only or name in only}
    if not wanted:
        return {}
    if not only and is_large(study):
        return Missing(f"with over {_MOST_STATES} states, only `plot --only {','.join(names)}` draws them")
    inputs = study.scenario.diagram.driven
    loop = find_loop()
    units = AxisUnits.of(study)
    with np.errstate(all="ignore"):
        invariant = loop if isinstance(loop, Missing) else loop.invariant(len(inputs))
        if isinstance(invariant, Missing):
            return invariant
        try:
            response = frequency_response(invariant, inputs, loops.MOST_INPUTS)
        except np.linalg.LinAlgError:
            return Missing("the loop's response is not finite at every frequency")
        return {name: loops.KINDS[kind](study.name, response, units) for name, kind in wanted.items()}
