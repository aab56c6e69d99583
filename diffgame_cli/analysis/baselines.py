"""The controllers that a Nash controller is compared with. A new one is one more entry in BASELINES."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.concepts import NotConvexError, Options, Problem, Solution, solve
from diffgame_cli.controllers import Design, Designer, SolvedDesign
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.stacks import Each, Flags
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game
from diffgame_cli.model.nonlinear_game import NonlinearGame
from diffgame_cli.model.sampling import sampled_like
from diffgame_cli.model.variants import cheapest_split, team
from diffgame_cli.simulation import Scenario

TEAM = "team"


@dataclass(frozen=True)
class Baseline:
    name: str
    designer: Callable[[Designer, Design, SolvedDesign | None], SolvedDesign]  # given the Nash designer first
    description: str  # completes a sentence that starts with the name
    needs: Callable[[Scenario], bool] | None = None  # for one that only some scenarios are compared with
    posed: Callable[[Design], tuple[Game, Array | None]] | None = None  # for a stack; see `_posed_lqr`


def team_optimum(nash: Designer, design: Design, last: SolvedDesign | None) -> SolvedDesign:
    """Return the controller that minimises the sum of the costs. For quadratic costs it is an LQR."""
    if design.nonlinear:
        return _local_team_optimum(nash, design, design.nonlinear, last)
    try:
        solution = _solve(team(design.game), design, last)
    except NotConvexError:
        raise SolveError("the sum of the costs has no single minimum, as in a zero-sum game") from None
    return SolvedDesign(design, solution, np.eye(design.game.m), stands_for=len(design.game.sizes))


def plain_lqr(design: Design, last: SolvedDesign | None = None) -> SolvedDesign:
    """Return the LQR with the objectives' own numbers as weights on the physical inputs. See `_lqr_game`."""
    game, to_virtual = _posed_lqr(design)
    return SolvedDesign(design, _solve(game, design, last), to_virtual)


def _posed_lqr(design: Design) -> tuple[Game, Array]:
    """Return the game to solve, and what turns its inputs into the design's virtual inputs."""
    written = design.game.unsampled or design.game

    def game_at(time: float) -> Game:
        return _lqr_game(replace(written.at(time), varying=None), design, time)

    terminal = written.terminal.mean(axis=-3, keepdims=True)
    varying = game_at if written.varying else None
    game = replace(game_at(0.0), terminal=terminal, varying=varying, switches=written.switches)
    game = sampled_like(design.game, game)
    return game, cheapest_split(design.game) @ game.to_physical


def _local_team_optimum(
    nash: Designer, design: Design, game: NonlinearGame, last: SolvedDesign | None
) -> SolvedDesign:
    """Return the better of two local optima: the one from the Nash plan, and the one from the first guess."""
    formulas = game.formulas.as_team
    problem = Problem(formulas.game, design.options, nonlinear=replace(game, formulas=formulas))
    found = []
    for warm in [last.solution] if last else [nash(design, None).solution, None]:
        try:
            found.append(solve(problem, warm))
        except SolveError as error:
            failure = error
    if not found:
        raise failure
    best = min(found, key=lambda solution: solution.costs(game.x0)[0] or 0.0)
    return SolvedDesign(design, best, np.eye(design.game.m))


def clipped(nash: Designer, design: Design, last: SolvedDesign | None) -> SolvedDesign:
    return replace(nash(design, last), is_constrained=False)


BASELINES = [
    Baseline(
        "lqr",
        lambda _, design, last: plain_lqr(design, last),
        "is one LQR with the same weights on the physical inputs",
        lambda scenario: not scenario.is_nonlinear_game,
        _posed_lqr,
    ),
    Baseline(
        TEAM,
        team_optimum,
        "minimises the team cost, which is the sum of the objectives' costs",
        posed=lambda design: (team(design.game), None),
    ),
    Baseline(
        "clipped",
        clipped,
        "is the design without its constraints, saturated at the input limits",
        lambda scenario: scenario.has_receding_plans,
    ),
]


def baselines_for(scenario: Scenario) -> list[Baseline]:
    return [baseline for baseline in BASELINES if baseline.needs is None or baseline.needs(scenario)]


def solver_options(design: Design) -> Options:
    return replace(design.options, concept="feedback", start="terminal", leader=None, coalitions=())


def _solve(game: Game, design: Design, last: SolvedDesign | None) -> Solution:
    return solve(Problem(game, solver_options(design)), last.solution if last else None)


def _lqr_game(game: Game, design: Design, time: float) -> Game:
    """Return the game of one objective, x'Q x + u'R u, on the physical inputs. The design may give Q and R.

    Otherwise Q is the mean of the objectives' Q. R is the block diagonal of their own R if there are as many
    virtual inputs as physical ones, and else the team's weight on the cheapest split.

    If the objectives cannot reach every u, as with a wide M, nor may this one: they could not charge for the
    rest. Its inputs are then the coordinates of u in an orthonormal basis of what they can reach.
    """
    n = game.n
    B = design.at(time).B
    R = design.lqr_R
    if R is None and game.m == B.shape[-1]:
        R = game.own_rows[..., n:] * game.same_owner
    elif R is None:
        split = cheapest_split(game)
        R = split.mT @ game.W[..., n:, n:].sum(axis=-3) @ split
    Q = game.W[..., :n, :n].mean(axis=-3) if design.lqr_Q is None else design.lqr_Q
    basis = _reachable_inputs(game)
    return replace(
        game,
        B=B @ basis,
        sizes=(basis.shape[-1],),
        W=block_diagonal(Q, basis.mT @ R @ basis)[..., None, :, :],
        to_physical=basis,
        names=replace(game.names, objectives=("lqr",)),
    )


def reaches_every_input(to_physical: Array) -> Flags:
    return _rank(to_physical) == to_physical.shape[-2]


def _reachable_inputs(game: Game) -> Array:
    """Return an orthonormal basis of the range of `to_physical`, or the identity if that is everything.

    A stack gets the identity, which is right only for its games that reach every input.
    """
    *stack, inputs, _ = game.to_physical.shape
    if game.is_stack or reaches_every_input(game.to_physical):
        return np.tile(np.eye(inputs), (*stack, 1, 1))
    rank = int(_rank(game.to_physical))
    vectors = np.linalg.svd(_unit_columns(game.to_physical))[0][:, :rank]
    return np.asarray(vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(rank)]))


def _rank(matrix: Array) -> Each:
    """Return the rank, whatever the units of the rows and columns. It counts as at least 1."""
    return np.maximum(1, np.linalg.matrix_rank(_unit_columns(_unit_columns(matrix).mT)))


def _unit_columns(matrix: Array) -> Array:
    return np.asarray(matrix / (np.abs(matrix).max(axis=-2, keepdims=True) + TINY))
