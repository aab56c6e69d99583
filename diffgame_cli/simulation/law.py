"""One game's control law inside a running loop: its gains, its held inputs and its updates."""

import math

import numpy as np

from diffgame_cli.errors import DiffgameError, SolveError
from diffgame_cli.game import Array
from diffgame_cli.simulation.controller import Controller, Designer
from diffgame_cli.simulation.scenario import Stage, Values
from diffgame_cli.simulation.trajectory import Update


class Law:
    """The plant calls this for its commands. After `wake`, the next call also updates and samples."""

    def __init__(self, stage: Stage, designer: Designer, prefix: str) -> None:
        self.stage, self.designer, self.prefix = stage, designer, prefix
        game = stage.design.game
        self.hold = game.dt or (stage.period if stage.hold_input else None)
        self.ends = game.duration if stage.period is None else None  # with updates, the horizon recedes
        self.controller: Controller
        self.first: Controller | None = None
        self.updates: list[Update] = []
        self.warnings: dict[str, None] = {}
        self.paid = np.zeros(len(game.sizes))  # by a discrete game; a continuous one's cost is integrated
        self.error, self.inputs, self.steady = np.zeros(game.n), np.zeros(game.m), np.zeros(game.m)
        self._command: Values = ()
        self._signals: Values | None = None
        self._update_due = self._sample_due = True
        self._charged = False

    def clocks(self) -> list[float]:
        return [period for period in (self.stage.period, self.hold) if period]

    def wake(self, time: float, charged: bool) -> None:
        """`charged` is false at the end of the run, where a sample starts no period to pay for."""
        over = self.ends is not None and time >= self.ends * (1 - 1e-12)
        self._update_due = self.first is None or _on_tick(time, self.stage.period)
        self._sample_due = self.first is None or (_on_tick(time, self.hold) and not over)
        self._charged = charged

    def __call__(self, time: float, measured: Values, target: Values, signals: Values) -> Values:
        aim = np.array(target)
        self.error = np.array(measured) - aim
        if self._update_due:
            self._update_due = False
            self._update(time, aim, signals)
        if self.hold is None or self._sample_due:
            self._sample_due = False
            self._sample(time, aim)
        return self._command

    def _sample(self, time: float, target: Array) -> None:
        controller, solution = self.controller, self.controller.solution
        if self.stage.feedforward and (solution.game.varying or not self.stage.steady_target):
            self.steady = controller.feedforward(target, time, steady=False)[0]
        if solution.gains is None or self.ends is None:
            self.inputs = -(solution.K @ self.error)
        elif solution.plan is not None:
            self.inputs = solution.plan.at(time) @ self._initial_error
        else:
            self.inputs = -(solution.gains.at(time) @ self.error)
        command = solution.game.at(time).to_physical @ (self.inputs + self.steady)
        about = controller.design.about
        self._command = (command if about is None else command + about.input).tolist()
        if solution.game.dt is not None and self._charged:
            self.paid += self._cost(time)

    def _discount(self, time: float) -> float:
        game = self.controller.design.game
        return math.exp(-game.decay * time / (game.dt or 1.0))

    def _cost(self, time: float) -> Array:
        both = np.concatenate((self.error, self.inputs))
        return self.controller.weights(time) @ both @ (both * self._discount(time))

    def cost_rates(self, time: float) -> list[float]:
        rates: list[float] = (
            self._cost(time) if self.stage.design.game.dt is None else 0 * self.paid
        ).tolist()
        return rates

    def final_costs(self, time: float) -> Array:
        """What is not integrated: the sampled costs, and the terminal cost if the horizon was reached."""
        if self.ends is None or time < self.ends * (1 - 1e-12):
            return self.paid
        return self.paid + self.controller.design.game.terminal @ self.error @ self.error * self._discount(
            time
        )

    def virtual(self) -> Array:
        return self.controller.to_virtual @ (self.inputs + self.steady)

    def _update(self, time: float, target: Array, signals: Values) -> None:
        last = self.controller if self.first else None
        try:
            status, message = self._redesign(signals, last), ""
        except DiffgameError as error:
            message = (
                f"{self.prefix}{error}"
                if last is None
                else f"{self.prefix}the update at t = {time:.6g} failed: {error}"
            )
            if last is not None:
                self._record(time, "held" if self.stage.hold_on_failure else "failed", str(error))
            if last is None or not self.stage.hold_on_failure:
                advice = "" if last is None else ". Or set update.on_failure: hold, to keep the last gains"
                raise SolveError(message.rstrip(".") + advice) from None
            if not any(update.status == "held" for update in self.updates[:-1]):
                self.warnings[
                    f"{message.rstrip('.')}. The last gains are held at this and any later failure"
                ] = None
            return
        if self.stage.feedforward and self.stage.steady_target and self.controller is not last:
            self.steady, left = self.controller.feedforward(target)
            if last is None:
                self.warnings |= dict.fromkeys(
                    self.prefix + text for text in self.controller.offset_warnings(left)
                )
        if last is None:
            self.first, self._initial_error = self.controller, self.error
        self._record(time, status, message)

    def _redesign(self, signals: Values, last: Controller | None) -> str:
        if last is not None and signals == self._signals:
            return "unchanged"
        design = self.stage.redesign(signals) if self.stage.redesign else self.stage.design
        if last is not None and design.same_as(last.design):
            self.controller, self._signals = Controller(design, last.solution, last.to_virtual), signals
            return "unchanged"
        self.controller, self._signals = self.designer(design, last), signals
        if len(self.warnings) < 10:  # a changing game could give a new one at every update
            self.warnings |= dict.fromkeys(self.prefix + text for text in self.controller.solution.warnings)
        return self.controller.solution.status

    def _record(self, time: float, status: str, message: str) -> None:
        solution = self.controller.solution
        residual = float(solution.certificate.residuals.max())
        self.updates.append(Update(time, status, message, residual, solution.physical_gain))


def _on_tick(time: float, period: float | None) -> bool:
    return period is not None and abs(time / period - round(time / period)) < 1e-7
