"""Coalitions: some objectives act as one player, which minimises the sum of their costs times their shares.

That smaller game is solved and certified like any other. Each member's own value then follows from the
equilibrium's gains, and the members' values must add up to their coalition's.

Source: Engwerda, LQ Dynamic Optimization and Differential Games, on cooperative games.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.answers import Candidates, Solve
from diffgame_cli.concepts.checks import CertificateError, evaluate
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution
from diffgame_cli.linalg import Array, norms, weighted_sums
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game

_ADDS_UP = 1e-6  # of the members' values: the most by which their sum may miss their coalition's


@dataclass(frozen=True, eq=False)
class CoalitionAnswer:
    joint: Solution  # of the game between the players
    P: Array  # of each objective


@dataclass(frozen=True)
class Players:
    """Each coalition, and each objective that is in none, in the order of their first members."""

    problem: Problem

    @cached_property
    def members(self) -> list[tuple[int, ...]]:
        coalitions = self.problem.options.coalitions
        alone = [(k,) for k in range(len(self.problem.game.sizes)) if not any(k in one for one in coalitions)]
        return sorted([*map(tuple, map(sorted, coalitions)), *alone])

    @cached_property
    def weights(self) -> Array:
        """The share of each objective's cost that each player pays, as (players, objectives)."""
        shares = self.problem.options.shares
        weights = np.zeros((len(self.members), len(shares)))
        for row, own in zip(weights, self.members, strict=True):
            row[list(own)] = [shares[member] for member in own]
        return weights

    @cached_property
    def order(self) -> Array:
        """The game's virtual inputs, player by player."""
        owner = self.problem.game.owner
        return np.concatenate([np.flatnonzero(owner == member) for own in self.members for member in own])

    @property
    def of_objectives(self) -> Array:
        """Each objective's player."""
        return np.asarray(self.weights.argmax(axis=0))

    def joint_problem(self, with_members: bool = False) -> Problem:
        """Return the players' game. `with_members` adds each objective as a player whose input does nothing.

        That changes no gain, and makes the solver itself work out what each of them pays.
        """
        options = self.problem.options
        leader = None if options.leader is None else int(self.of_objectives[options.leader])
        options = replace(options, coalitions=(), leader=leader)
        return Problem(self.problem.game.mapped(lambda now: self._joint_game(now, with_members)), options)

    def _joint_game(self, game: Game, with_members: bool) -> Game:
        n = game.n
        kept = np.r_[:n, n + self.order]
        W = game.W[:, kept[:, None], kept]
        names = game.names.objectives
        joint = replace(
            game,
            B=game.B[:, self.order],
            sizes=tuple(sum(game.sizes[member] for member in own) for own in self.members),
            W=weighted_sums(self.weights, W),
            terminal=weighted_sums(self.weights, game.terminal),
            to_physical=game.to_physical[:, self.order],
            names=replace(
                game.names, objectives=tuple(" + ".join(names[k] for k in own) for own in self.members)
            ),
        )
        if not with_members:
            return joint
        count = len(names)
        idle = (0, count)
        all_W = np.pad(np.concatenate((joint.W, W)), ((0, 0), idle, idle))
        all_W[np.arange(-count, 0), np.arange(-count, 0), np.arange(-count, 0)] = 1.0
        return replace(
            joint,
            B=np.pad(joint.B, ((0, 0), idle)),
            sizes=joint.sizes + (1,) * count,
            W=all_W,
            terminal=np.concatenate((joint.terminal, game.terminal)),
            to_physical=np.pad(joint.to_physical, ((0, 0), idle)),
            names=replace(joint.names, objectives=joint.names.objectives + names),
        )


def solve(problem: Problem, warm: Solution | None, solve_joint: Solve) -> Candidates[CoalitionAnswer]:
    players = Players(problem)
    if problem.game.horizon or problem.options.is_committed:  # no constant gain tells what the members pay
        joint = solve_joint(players.joint_problem(with_members=True), None)
        yield CoalitionAnswer(joint, joint.P[len(players.members) :])
        return
    if warm is not None:
        warm = replace(warm, K=warm.K[players.order], P=weighted_sums(players.weights, warm.P))
    joint = solve_joint(players.joint_problem(), warm)
    units = problem.units
    K = units.scale_gains(joint.K[players.order.argsort()])
    true_values = np.zeros(problem.game.terminal.shape)
    for _ in range(2):  # the second pass corrects the rounding errors of the first
        true_values = evaluate(problem.balanced, K, true_values, None).true_values
    yield CoalitionAnswer(joint, units.values(true_values))


def certify(problem: Problem, answer: CoalitionAnswer) -> Solution:
    """Return the Solution, in which each objective has the residual and the gap of its player."""
    players = Players(problem)
    joint = answer.joint
    count = len(players.members)
    units = problem.units.states
    parts = players.weights[:, :, None, None] * answer.P * units * units[:, None]
    missed = norms(parts.sum(axis=1) - joint.P[:count] * units * units[:, None])
    is_bounded = [player not in joint.unbounded for player in range(count)]
    if not (missed <= _ADDS_UP * norms(parts).sum(axis=1) + TINY)[is_bounded].all():
        raise CertificateError(
            "the members' costs do not add up to their coalition's. Scale the plant and weights nearer to 1"
        )
    own = players.of_objectives
    return replace(
        joint.restricted(players.order.argsort(), slice(count, None)),
        game=problem.game,
        P=answer.P,
        certificate=Certificate(joint.certificate.residuals[own], joint.certificate.gaps[own]),
        unbounded=frozenset(np.flatnonzero(np.isin(own, list(joint.unbounded))).tolist()),
    )
