"""Whether a design keeps the true plant stable. Its certificate speaks only of its own model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.hybrid import UNSTABLE, HybridLoop
from diffgame_cli.analysis.stability.margins import linear_loop, why_not_linearised
from diffgame_cli.controllers import Designer, SolvedDesign
from diffgame_cli.errors import DiffgameError, Mistake
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.timescales import per_second
from diffgame_cli.simulation.trajectory import Trajectory


@dataclass(frozen=True)
class TrueLoop:
    """The loop on the true plant, linearised where it rests. What could not be found is None."""

    is_stable: bool | None  # whether no pole lies beyond the boundary
    slowest_pole: float | None = None  # its real part; for a loop with a period, its modulus
    doubt: str = ""  # why the stability is not known

    @property
    def warnings(self) -> list[str]:
        if self.doubt:
            return [f"the stability of the true loop is not known: {self.doubt}"]
        if self.is_stable is False:
            return [
                "the true loop is unstable: the controller does not stabilise the plant that "
                "simulation.parameters gives"
            ]
        return []


def true_loop(
    scenario: Scenario,
    solved_designs: Sequence[SolvedDesign],
    designer: Designer,
    trajectory: Trajectory | None = None,
) -> TrueLoop:
    """Return the true loop's stability. A finite horizon has only the poles of its gains at t = 0."""
    if scenario.is_nonlinear_game:
        return TrueLoop(None)
    with np.errstate(all="ignore"):
        try:
            found = _judged(linear_loop(scenario, designer, solved_designs, trajectory))
        except (DiffgameError, Mistake) as error:
            found = TrueLoop(None, doubt=f"it {why_not_linearised(scenario, error)}")
    return found if scenario.horizon is None else TrueLoop(None, found.slowest_pole)


def _judged(loop: HybridLoop) -> TrueLoop:
    if len(set(loop.periods)) > 1 or not len(loop.A):  # it is periodic, and has no poles to give
        margins = loop.margins(0)
        if isinstance(margins, Missing) and margins != UNSTABLE:
            return TrueLoop(None, doubt=margins.reason)
        return TrueLoop(margins != UNSTABLE)
    hold = loop.periods[0]
    poles = loop.poles
    is_stable = per_second(poles, hold, loop.marginal).real.max() <= 0
    slowest = poles.real.max() if hold is None else np.abs(poles).max()
    return TrueLoop(bool(is_stable), float(slowest))
