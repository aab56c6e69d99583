"""One game's block in the diagram, and the policy that is put together for it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from diffgame_cli.controllers.compensator import Compensator, assemble
from diffgame_cli.controllers.design import Design, Designer
from diffgame_cli.controllers.feedforward import feedforward
from diffgame_cli.controllers.hold import ZeroOrderHold
from diffgame_cli.controllers.observer_gain import ObserverGain, observer_gain
from diffgame_cli.controllers.policy import Log, Policy
from diffgame_cli.controllers.redesign import Redesign, Updating, policy_of
from diffgame_cli.controllers.state_feedback import Tracking
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.diagram import Ports, Reading
from diffgame_cli.model.observer import Observer


@dataclass(frozen=True)
class Block:
    name: str
    design: Design  # at the start
    ports: Ports
    tracking: Tracking = field(default_factory=Tracking)
    updating: Updating | None = None
    observer: Observer | None = None
    tracking_time: float | None = None  # of the anti-windup, in seconds; None for the default
    constraints: Constraints | None = None

    @cached_property
    def observer_gain(self) -> ObserverGain | None:
        """Raises SolveError."""
        return observer_gain(self.observer, self.design.options) if self.observer else None

    @cached_property
    def compensator(self) -> Compensator | None:
        """None if the gains act on the measured state alone. Raises SolveError."""
        if self.observer is None and not self.design.game.added_states:
            return None
        L = self.observer_gain.L if self.observer_gain else None
        return assemble(self.design, self.observer, L, self._steady_input)

    @property
    def _steady_input(self) -> Array:
        """The input that holds a target r, as a matrix on [r; 1]."""
        game, about = self.design.game, self.design.about
        n = game.plant_states
        matrix = np.zeros((len(game.to_physical), n + 1))
        if self.tracking.feedforward:
            target = self.ports.target
            steady = feedforward(game, about, target.constants, on_true_plant=not target.names)
            slope = steady.slope[:, :n]
            matrix = game.to_physical @ np.column_stack((slope, steady.inputs - slope @ target.constants))
        matrix[:, n] += about.input if about else 0.0
        return matrix

    def padded(self, reading: Reading) -> Reading:
        """The ports' reading as a policy takes it, with all integrals at zero."""
        zeros = [0.0] * self.design.game.added_states
        return Reading([*reading.measured, *zeros], [*reading.target, *zeros], reading.scheduling)

    @property
    def has_receding_plans(self) -> bool:
        """Whether its constraints are kept by corrections to a law, rather than by a nonlinear plan."""
        return self.constraints is not None and self.design.nonlinear is None

    @property
    def period(self) -> float | None:
        """Seconds between updates of the design."""
        return self.updating.period if self.updating else None

    @property
    def hold(self) -> float | None:
        """Seconds for which each command is held."""
        return self.period if self.updating and self.updating.hold_input else self.design.game.dt

    @property
    def tick(self) -> float | None:
        """Seconds between the instants of a held command. A hold may last several samples."""
        return self.design.game.dt or self.hold

    @property
    def horizon(self) -> float | None:
        """The time at which its gains end. With updates they never do."""
        return None if self.updating else self.design.game.duration


def start_policy(block: Block, designer: Designer, reading: Reading, log: Log) -> Policy:
    """From the reading at t = 0. Raises DiffgameError if the first design fails."""
    policy: Policy
    if block.updating:
        policy = Redesign(block.updating, designer, block.tracking, reading, log)
    else:
        policy = policy_of(designer(block.design, None), block.tracking, reading, log)
        log.warn(policy.warnings)
    if block.has_receding_plans and block.constraints and policy.solved.is_constrained:
        from diffgame_cli.controllers.constrained import Constrained

        policy = Constrained(policy, block.constraints, block.tracking, reading, log, bool(block.updating))
    for period in dict.fromkeys((block.hold, block.tick)):
        if period:
            policy = ZeroOrderHold(policy, period, block.horizon, reading)
    return policy
