"""The flow of a linear plant under a zero-order hold. Whatever sets its inputs, it needs no integrator."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.exponentials import quadratic_integral
from diffgame_cli.linalg.instants import SAME_INSTANT, SAME_SAMPLE
from diffgame_cli.linalg.linear_motion import HeldMotion
from diffgame_cli.model import Game
from diffgame_cli.simulation.costs import CostAccumulator, discount_rate, pays_at_samples, running_weights
from diffgame_cli.simulation.flows.flow import Interior, SmoothStretch
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.meter import Trace
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.timescales import loop_poles


def held_weights(motion: HeldMotion, game: Game, span: float) -> Array:
    """Return each objective's cost of a span, as a quadratic form in [motion's state; integrals; effort]."""
    held = game.added_states + game.m
    generator = block_diagonal(motion.generator, np.zeros((held, held)))
    size = len(generator)
    charged = np.eye(size)[np.r_[: game.plant_states, size - held : size]]
    discounted = generator - discount_rate(game) / 2 * np.eye(size)
    return np.array(
        [quadratic_integral(discounted, charged.T @ W @ charged, span) for W in running_weights(game)]
    )


class HeldFlow:
    work = 1

    def __init__(self, loop: ClosedLoop, accumulator: CostAccumulator) -> None:
        scenario = loop.scenario
        plant = scenario.plant.linear()
        assert plant is not None
        self._loop = loop
        self._accumulator = accumulator
        self._game = scenario.lone.design.game
        drift = plant.A @ (scenario.target - plant.origin)
        period = scenario.tick or 1.0
        B = np.hstack((plant.B, np.eye(len(drift)))) if loop.noise else plant.B  # the noise is held too
        self._motion = HeldMotion(plant.A, B, drift, period, loop_poles(scenario, loop.first_designs))
        self._weights_of_period = self._weights(period)

    def stretches(self, stop: float) -> Iterator[SmoothStretch]:
        now, motion = self._loop.now, self._motion
        start = self._loop.time
        span = stop - start
        noise = self._loop.noise.process if self._loop.noise else ()
        z = np.concatenate((now.errors[0], now.inputs[0], noise, (1.0,)))
        if abs(span - motion.period) <= SAME_SAMPLE * motion.period + SAME_INSTANT * stop:
            offsets, weights = motion.offsets, self._weights_of_period
            errors = motion.to_errors @ z
            slopes = motion.to_slopes @ z
        else:  # a run may end, and go on again, between two samples
            offsets, weights = np.append(motion.offsets[motion.offsets < span], span), self._weights(span)
            moved = motion.moved(np.tile(z, (len(offsets), 1)), offsets)
            errors = moved[:, : motion.size]
            slopes = moved @ motion.generator[: motion.size].T
        time = start + offsets
        time[-1] = stop
        self._accumulator.energy += span * np.square(now.inputs[0])
        if weights is not None:
            whole = np.concatenate((z, now.memory[0, self._loop.added_columns[0]], now.effort[0]))
            self._accumulator.paid[0] += (
                weights @ whole @ whole * math.exp(-discount_rate(self._game) * start)
            )
        rows = self._rows(now, time, errors)
        trace = Trace(time, errors, rows.inputs, slopes, np.zeros(rows.inputs.shape))
        yield SmoothStretch(stop, rows.states[-1], Interior(rows, trace, partial(self._at, now, z)))

    def _at(self, now: Rows, z: Array, time: Array) -> Rows:
        moved = self._motion.moved(np.tile(z, (len(time), 1)), time - now.time[0])
        return self._rows(now, time, moved[:, : self._motion.size])

    def _rows(self, now: Rows, time: Array, errors: Array) -> Rows:
        held = now.inputs, now.signals, now.virtual, now.effort, now.memory
        inputs, signals, virtual, effort, memory = (part.repeat(len(time), axis=0) for part in held)
        states = errors + self._loop.scenario.target
        return Rows(time, states, inputs, signals, errors, virtual, effort, memory)

    def _weights(self, span: float) -> Array | None:
        return None if pays_at_samples(self._game) else held_weights(self._motion, self._game, span)
