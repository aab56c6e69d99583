"""One game's block in the diagram: its design, its connections and its timing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from diffgame_cli.controllers.compensator import Compensator, assemble
from diffgame_cli.controllers.design import Design
from diffgame_cli.controllers.estimation_error import EstimationError
from diffgame_cli.controllers.observer_gain import ObserverGain, observer_gain
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.diagram import Ports
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.steady_state import Tracking


@dataclass(frozen=True)
class Updating:
    """How a game is frozen and solved again as the plant runs."""

    period: float  # seconds
    design: Callable[[Sequence[float]], Design]  # from the values at the scheduling ports
    hold_input: bool = False
    hold_on_failure: bool = False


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
    ends_at_horizon: bool = True  # as a run does; a deployed controller goes on with its last gain
    jitter: float = 0.0  # roundings by which its linear loop is moved, to see how far that moves a result

    @cached_property
    def observer_gain(self) -> ObserverGain | None:
        """The certified gain of its observer. Raises SolveError."""
        return observer_gain(self.observer, self.design.options) if self.observer else None

    @cached_property
    def estimation_error(self) -> EstimationError | None:
        """How the error of its observer moves. Raises SolveError."""
        gain = self.observer_gain
        return EstimationError.of(self.observer, gain.L, self.jitter) if self.observer and gain else None

    @cached_property
    def compensator(self) -> Compensator | None:
        """Its observer and integrators, or None if the gain acts on measurements alone. Raises SolveError."""
        if self.observer is None and not self.design.added:
            return None
        L = self.observer_gain.L if self.observer_gain else None
        return assemble(self.design, self.tracking, self.ports.target.constants, self.observer, L)

    @cached_property
    def shown(self) -> slice:
        """The part of the augmented state that a run records: any estimate, and the added states."""
        return slice(0 if self.observer else self.design.game.plant_states, None)

    @property
    def has_receding_plans(self) -> bool:
        """Whether its constraints are kept by corrections to a law, rather than by a nonlinear plan."""
        return self.constraints is not None and self.design.nonlinear is None

    @property
    def period(self) -> float | None:
        """The seconds between updates of the design."""
        return self.updating.period if self.updating else None

    @cached_property
    def hold(self) -> float | None:
        """The seconds for which each command is held."""
        return self.period if self.updating and self.updating.hold_input else self.design.game.dt

    @property
    def tick(self) -> float | None:
        """The seconds between the samples of a held command. A hold may last several samples."""
        return self.design.game.dt or self.hold

    @cached_property
    def horizon(self) -> float | None:
        """The time at which its gains end. With updates they never do."""
        return None if self.updating or not self.ends_at_horizon else self.design.game.duration
