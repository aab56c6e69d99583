"""What an answer is called, and how far it is certified."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.controllers import Design
from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.log import FirstPlan
from diffgame_cli.output.content import counted
from diffgame_cli.wording import listed

if TYPE_CHECKING:  # `solve` starts sooner without the simulator
    from diffgame_cli.analysis.runs import Run

Residual = tuple[float, float]  # its value, and its tolerance

# By the name that JSON and CSV give each.
_METHODS = {
    "flow": "the backward Riccati flow",
    "restart": "the backward Riccati flow, restarted from a positive terminal weight",
    "dre": "integrating the Riccati equations backward",
    "warm start": "policy iteration from a nearby solution",
    "schur": "the Schur method",
    "newton": "Newton's method",
    "continuation": "continuation from a simpler game",
    "scalar": "solving the scalar Riccati equations",
    "recursion": "the backward Riccati recursion",
    "collocation": "collocation of the Riccati differential equations",
    "open-loop": "solving the open-loop optimality conditions",
    "open-loop-leader": "solving the leader's optimality conditions",
    "iterative LQ": "iterated linear-quadratic approximations",
    "iterative LQ, frozen gains": "iterated linear-quadratic approximations with frozen gains",
}


class Assurance(Enum):
    """The grade of a certification. Each value is the words with which its line begins."""

    CERTIFIED = "Certified"
    MARGINAL = "Certified, but marginal"
    PARTIAL = "Not fully certified"
    NONE = "Not certified"


@dataclass(frozen=True)
class Certification:
    """The verdict on an answer's certificates. The terminal's line and the report's grade follow from it."""

    grade: Assurance
    subject: str  # what the answer claims to be, such as "feedback Nash equilibrium"
    residual: float  # of all that were checked, the one that comes nearest to its tolerance
    tolerance: float
    reason: str = ""  # why the answer is not certified in full
    is_local: bool = False  # the certificate covers only small deviations from a plan
    fault: str = ""  # of the loop's verdict, which no certificate covers

    @classmethod
    def of(cls, subject: str, residuals: Sequence[Residual], is_marginal: bool = False) -> "Certification":
        """Return the verdict that the residuals alone give."""
        residual, tolerance = max(residuals, key=lambda pair: pair[0] / pair[1])
        if residual <= tolerance:
            return cls(
                Assurance.MARGINAL if is_marginal else Assurance.CERTIFIED, subject, residual, tolerance
            )
        reason = f"a residual of {residual:.1e} is above its tolerance of {tolerance:g}"
        return cls(Assurance.NONE, subject, residual, tolerance, reason)

    @property
    def has_passed(self) -> bool:
        return self.grade in (Assurance.CERTIFIED, Assurance.MARGINAL)

    def despite(self, fault: str) -> "Certification":
        return replace(self, fault=fault)

    @property
    def line(self) -> str:
        if not self.has_passed:
            return f"{self.grade.value}: {self.reason}."
        residual = f"{self.residual:.1e}" if self.residual else "0"
        lead = f"{Assurance.CERTIFIED.value}, but {self.fault}" if self.fault else self.grade.value
        line = f"{lead}: {self.subject} (worst residual {residual}, tolerance {self.tolerance:g})."
        if self.grade is Assurance.MARGINAL:
            line += " A closed-loop mode is on the stability boundary, so it does not decay."
        return line


def kind_of(design: Design) -> str:
    """Return what the design's solution is called, such as "feedback Nash equilibrium"."""
    options, names = design.options, design.game.names.objectives
    players = len(names) - sum(len(members) - 1 for members in options.coalitions)
    if players == 1:
        alone = "optimum" if design.nonlinear else "optimal controller"
        kind = "optimum of the coalition" if options.coalitions else alone
    elif options.leader is not None:
        kind = f"{options.concept} Stackelberg equilibrium led by {names[options.leader]}"
    else:
        kind = f"{options.concept} Nash equilibrium" + (" with coalitions" if options.coalitions else "")
    return f"{'local ' if design.nonlinear else 'worst-case ' if design.disturbance else ''}{kind}"


def kinds_of(blocks: Sequence[Block]) -> str:
    return " or ".join(dict.fromkeys(kind_of(block.design) for block in blocks))


def how_found(solution: Solution) -> str:
    method = _METHODS.get(solution.method, solution.method)
    restarts = solution.path.restarts if isinstance(solution, NonlinearSolution) else 0
    after = f", after {counted(restarts, 'restart')}" if restarts else ""
    effort = f"{counted(solution.iterations, 'iteration')}, {1e3 * solution.seconds:,.0f} ms"
    return f"Computed by {method}{after} ({effort})."


def residual_of(design: Design, solution: Solution) -> Residual:
    return float(solution.certificate.residuals.max()), design.options.tolerance


def design_certification(
    blocks: Sequence[Block], solutions: Sequence[Solution], plan: FirstPlan | None = None
) -> Certification:
    """Return the verdict on each game at the initial state, and on the first constrained plan if given."""
    if plan is None:
        ignored = ", ignoring the constraints" if any(block.has_receding_plans for block in blocks) else ""
        return _certification(blocks, solutions, ignored, [])
    found = _certification(blocks, solutions, " and first constrained plan", [_of_plan(plan.residual)])
    if plan.method != "fallback":
        return found
    reason = (
        "no equilibrium was found under the constraints. The first plan satisfies them with the smallest "
        "correction to u = -K x"
    )
    return replace(found, grade=Assurance.NONE, reason=reason)


def run_certification(run: "Run") -> Certification:
    """Return the verdict on every game and plan that was solved in a run which went on to its end."""
    blocks, plans = run.scenario.blocks, run.trajectory.plans
    updates = [(block, one) for block in blocks for one in run.trajectory.updates.get(block.name, ())]
    statuses = [one.status for _, one in updates]
    residuals = [
        (one.residual, block.design.options.tolerance) for block, one in updates if one.status != "held"
    ]
    extent = " at every update" if updates else ""
    if plans and plans.first:
        extent = " and every constrained plan"
        residuals.append(_of_plan(plans.residual))
    solutions = [solved.solution for solved in run.solved_designs]
    found = _certification(blocks, solutions, extent, residuals, "marginal" in statuses)
    if plans and plans.fallback_times:
        reason = (
            f"at {counted(len(plans.fallback_times), 'step')} no equilibrium was found, and the smallest "
            "correction that satisfies the constraints was applied"
        )
    elif held := statuses.count("held"):
        reason = f"{counted(held, 'update')} failed, and the previous gains were held"
    else:
        return found
    return replace(found, grade=Assurance.NONE, reason=reason)


def _of_plan(residual: float) -> Residual:
    from diffgame_cli.concepts.constrained.conditions import TOLERANCE

    return residual, TOLERANCE


def _certification(
    blocks: Sequence[Block],
    solutions: Sequence[Solution],
    extent: str,
    more_residuals: Sequence[Residual],
    is_marginal: bool = False,
) -> Certification:
    """Return the verdict on the games' solutions. `extent` names what the further residuals cover."""
    games = f" in each of {len(blocks)} games" if len(blocks) > 1 else ""
    subject = kinds_of(blocks) + games + extent
    residuals = [residual_of(block.design, one) for block, one in zip(blocks, solutions, strict=True)]
    is_marginal |= any(one.marginal for one in solutions)
    found = Certification.of(subject, [*residuals, *more_residuals], is_marginal)
    found = replace(found, is_local=any(block.design.nonlinear for block in blocks))
    unchecked = [
        name
        for solution in solutions
        for name, gap in zip(solution.game.names.objectives, solution.certificate.gaps, strict=True)
        if np.isnan(gap)
    ]
    if not unchecked:
        return found
    reason = (
        f"the plan meets the conditions for a {subject}, but the best-response gap of {listed(unchecked)}"
    )
    return replace(found, grade=Assurance.PARTIAL, reason=f"{reason} is unknown")
