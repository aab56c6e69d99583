"""The controller as `diffgame_cli.controller` returns it: an object that keeps its own memory and clock."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from diffgame_cli.controllers.controller import LARGEST_READING, Controller, Memory
from diffgame_cli.controllers.policy import PlanPolicy
from diffgame_cli.controllers.status import Status
from diffgame_cli.errors import InputError, Mistake
from diffgame_cli.linalg import Array
from diffgame_cli.wording import listed, quoted, suggestion


class LiveController:
    """A spec's controller, for your own loop. Call `step` at every sample, and apply what it returns.

    Attributes:
        sensors, inputs, externals: the names of the entries of `y`, of `u` and of `external`.
        dt: the seconds between calls, or None if some part of the design is continuous.
        status: how the last step went: ok, equilibrium, fallback, infeasible, unsolved or bad_measurement.
        message: why the last step failed, or "" if it did not.
        warnings: what `diffgame solve` would say of the design.
    """

    def __init__(
        self,
        controller: Controller,
        first: Memory,
        external: Mapping[str, float],
        warnings: list[str],
        explain: Callable[[Mistake], str],
    ) -> None:
        """`first` is a memory that holds the first designs, and `external` has the signals' first values."""
        diagram = controller.wiring.diagram
        self.sensors = controller.sensors.names
        self.inputs = diagram.plant.inputs
        self.externals = diagram.plant.externals
        self.dt = controller.dt
        self.warnings = warnings + controller.wiring.coarse_filters(self.dt)
        self._controller = controller
        self._first = first
        self._first_external = dict(external)
        self._explain = explain
        self._states = diagram.plant.states
        self._needs_time = self.dt is None and controller.depends_on_time
        self._takes_target = diagram.is_state_feedback and not any(
            one.design.nonlinear for one in controller.blocks
        )
        self.reset()

    def __repr__(self) -> str:
        timing = f"every {self.dt:g} s" if self.dt else "continuous"
        return f"<diffgame controller: {', '.join(self.sensors)} -> {', '.join(self.inputs)}; {timing}>"

    def reset(self, y: Any = None, u: Any = None) -> None:
        """Start afresh at t = 0. With the present readings `y` and inputs `u`, the start is bumpless.

        The observer then starts where it would be after watching that `y` and `u`, and the integrals start
        so that the next step returns `u`. Only a reset with neither returns the external signals to their
        first values.
        """
        y, u = _start("y", y, self.sensors), _start("u", u, self.inputs)
        if y is None and u is None:
            self._external = dict(self._first_external)
        self._memory = self._controller.init(y, u, like=self._first)
        self._time = -(self.dt or 0.0)  # of the last step
        self._y = np.full(len(self.sensors), math.nan) if y is None else y  # the last good reading
        self.status = Status.OK
        self.message = ""

    def step(
        self, y: Any, t: float | None = None, external: Mapping[str, float] | None = None, target: Any = None
    ) -> Array:
        """Return the inputs to apply, which are always finite and within the limits. See `status` too.

        Args:
            y: the readings, in the order of `sensors` or as a dict by name.
            t: the seconds since the start. A sampled design takes the nearest sample, by default the next.
            external: new values of some external signals, by name. The others keep their last values.
            target: the plant's states to steer to in this step, in place of the spec's target.
        """
        y = _vector("y", y, self.sensors)
        time = self._time_of_step(t)
        target = None if target is None else self._target(target)
        values = self._external if external is None else self._external | self._told(external)
        memory = self._memory
        if memory.time is not None and time <= self._time and (self.dt or time < self._time):
            memory = memory.rewound(time - (self.dt or 0.0))  # every call is a sample, whatever the clock
        inputs, self._memory, self.status, failure = self._controller.step(memory, time, y, values, target)
        self._time, self._external = time, values
        self.message = self._explain(failure) if isinstance(failure, Mistake) else str(failure or "")
        if self.status is not Status.BAD_MEASUREMENT:
            self._y = y
        return inputs.copy()

    @property
    def estimate(self) -> Array:
        """The plant's state as the controller knows it. Without an observer, it is NaN until one is read."""
        n = len(self._states)
        block, decision = self._controller.blocks[0], self._memory.decisions[0]
        if block.observer is None or decision is None:
            return self._y[:n].copy()
        return np.array(
            (self._memory.compensators[0] if self._memory.time is None else decision.augmented_state)[:n]
        )

    @property
    def plan(self) -> dict[str, Array] | None:
        """The plan in force, with its `time` and `states` at steps + 1 samples and its `inputs`, or None."""
        for decision in filter(None, self._memory.decisions):
            policy = decision.tuning.policy
            if isinstance(policy, PlanPolicy):
                start, states = policy.path.start, policy.path.states.copy()
                inputs = policy.path.virtual @ policy.solved.solution.game.to_physical.T
            elif decision.receding and decision.receding.planned:
                start = decision.receding.planned.time
                states, inputs = decision.receding.planned.trajectory()
            else:
                continue
            return {
                "time": start + (self.dt or 1.0) * np.arange(len(states)),
                "states": states,
                "inputs": inputs,
            }
        return None

    def _time_of_step(self, t: Any) -> float:
        dt = self.dt
        if t is None:
            if self._needs_time:
                raise InputError(
                    "this continuous design has memory or a schedule, so step needs t, in seconds from "
                    "the start. Or design for a fixed period, with system.time: sampled"
                )
            return dt * round(self._time / dt + 1) if dt else self._time
        if isinstance(t, np.timedelta64) or not (isinstance(t, Real) and t < LARGEST_READING and not t < 0):
            raise InputError(
                f"t is {t!r}. Give the seconds since the start, which are finite and not negative"
            )
        return dt * math.floor(float(t) / dt + 0.5) if dt else float(t)

    def _target(self, target: Any) -> Array:
        if not self._takes_target:
            raise InputError(
                "target is only for one linear-quadratic game, since a cascade has several targets and a "
                "nonlinear game plans for its own. Write the target as a signal, and list that under external"
            )
        if isinstance(target, Mapping):  # as in a spec, the states that are left out are zero
            target = dict.fromkeys(self._states, 0.0) | dict(target)
        return _vector("target", target, self._states)

    def _told(self, external: Any) -> dict[str, float]:
        if not isinstance(external, Mapping):
            raise InputError("external must be a dict by name, as in {'wanted': 2.0}")
        _require_known("external", external, self.externals, "List it under external in the spec.")
        try:
            return {
                name: float(value if isinstance(value, float) else _vector(name, value, [name])[0])
                for name, value in external.items()
            }
        except InputError:
            raise InputError("external must have one real number for each name") from None


def _vector(what: str, given: Any, names: Sequence[str]) -> Array:
    """Return a copy of a sequence, of a dict by name or of a lone number, as a vector with these entries."""
    if not isinstance(given, np.ndarray) and isinstance(given, Mapping):
        _require_known(what, given, names, f"Its entries are {listed(names)}.")
        if missing := [name for name in names if name not in given]:
            raise InputError(f"{what} lacks {listed(missing)}. Give NaN for a reading that has failed")
        given = [given[name] for name in names]
    try:
        vector = np.asarray(given).astype(float, casting="same_kind").ravel()
        if hasattr(given, "recordmask"):  # a masked array, whose masked entries have no value
            vector[np.ma.getmaskarray(given).ravel()] = math.nan
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, one for each of {listed(names)}") from None
    if len(vector) != len(names):
        raise InputError(f"{what} has {len(vector)} entries, but needs {len(names)}: {listed(names)}")
    return vector


def _start(what: str, given: Any, names: Sequence[str]) -> Array | None:
    """Return the finite vector that a reset was given, or None if it was given none."""
    vector = None if given is None else _vector(what, given, names)
    if vector is not None and not math.hypot(*vector.tolist()) < LARGEST_READING:
        raise InputError(f"{what} is not finite, so the controller cannot start from it. Wait for a good one")
    return vector


def _require_known(what: str, given: Mapping[Any, Any], names: Sequence[str], hint: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{what} has no entry {quoted(str(name))}. {suggestion(str(name), names, hint)}")
