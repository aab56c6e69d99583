"""What each objective gains by deviating alone, as IPOPT finds it. It shares no pass with the solver.

The unknowns are all the points of a path. The dynamics, the others' policies and the hard rules are
constraints. One program serves every objective: which cost counts is a parameter, and the rows of the
deviator's own policy are left without bounds.
"""

from typing import Any

import casadi
import numpy as np

from diffgame_cli import interrupts
from diffgame_cli.concepts.nonlinear.course import Course, Path
from diffgame_cli.concepts.nonlinear.stages import later
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.progress import Progress

_NEIGHBOURHOOD = 0.1  # how far each input may move, beside its reach
_NUDGE = 1e-3  # of the start, beside the same, so that a stationary point is not taken on trust
_SLACK = 1e-8  # by which rules are loosened, since those that the deviator cannot move have no interior
_FEASIBLE = 1e-7
_LEAST_STAKE = 1e-6  # an objective that pays less than this beside the others is judged as if it paid this
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 60,
        "tol": 1e-7,
        "constr_viol_tol": 1e-9,
        "mu_init": 1e-8,
        "bound_push": 1e-6,
        "bound_frac": 1e-6,
        "bound_relax_factor": 0.0,
        "bound_mult_init_method": "mu-based",
        "mumps_pivot_order": 0,
        "mumps_permuting_scaling": 0,
    },
}


def gains_by_deviating(course: Course, path: Path, prices: Array, gains: Array, progress: Progress) -> Array:
    """For each objective, beside the sum of its steps' absolute costs. NaN if IPOPT found no valid path."""
    game, steps = course.game, course.steps
    n, count = game.n, len(game.sizes)
    with interrupts.deferred():
        if "deviation" not in course.stages.kept:
            with importing:
                casadi.has_nlpsol("ipopt")
            course.stages.kept["deviation"] = _program(course)
    solver = course.stages.kept["deviation"]
    paid = course.paid(path)
    stakes = course.discounts @ np.abs(path.costs) + np.abs(paid - course.discounts @ path.costs)
    stakes = np.maximum(stakes, _LEAST_STAKE * max(stakes.max(), _LEAST_STAKE))
    reach = course.reach(path)
    sizes = np.concatenate((path.sizes[:n], reach))
    nudges = _NUDGE * reach * np.random.default_rng(0).uniform(-1, 1, (steps, game.m))
    ceilings = np.maximum(course.by_step(path.sides / course.scales), 0)[:, course.is_hard] + _SLACK
    found = np.full(count, np.nan)
    for index, name in enumerate(game.names.objectives):
        progress(f"checking what {name} gains by deviating", index / count)
        is_own = game.owner == index
        room = np.tile(np.concatenate((np.where(is_own, _NEIGHBOURHOOD, np.inf), np.full(n, np.inf))), steps)
        free = np.tile(np.concatenate((np.zeros(n), np.where(is_own, np.inf, 0.0))), (steps, 1))
        lower, upper = np.hstack((-free, np.full_like(ceilings, -np.inf))), np.hstack((free, ceilings))
        weights = np.eye(count)[index] / stakes[index]
        given = np.concatenate(
            [part.ravel() for part in (course.parameters, path.points, gains, sizes, weights)]
        )
        first = np.hstack((nudges / reach * is_own, np.zeros((steps, n)))).ravel()
        with interrupts.deferred():
            result = solver(x0=first, p=given, lbx=-room, ubx=room, lbg=lower.ravel(), ubg=upper.ravel())
            moves, rows = (np.array(result[key]).reshape(steps, -1) for key in ("x", "g"))
        if not ((rows >= lower - _FEASIBLE) & (rows <= upper + _FEASIBLE)).all():
            continue
        points = path.points.copy()
        points[:-1, n:] += moves[:, : game.m] * reach
        points[1:, :n] += moves[:, game.m :] * sizes[:n]
        deviation = course.at(points)[0]
        loosening = np.maximum(deviation.sides, 0) - np.maximum(path.sides, 0)
        bought = course.discounts @ (prices * loosening) @ (course.is_hard * course.burdens[index])
        found[index] = np.maximum(paid[index] - course.paid(deviation)[index] - bought, 0) / stakes[index]
    return found


def _program(course: Course) -> Any:
    """Its unknowns are each step's changes of v[k] and x[k+1], beside their sizes.

    Derivatives are taken of one step and then assembled, which is several times quicker than of the whole.
    """
    game, steps = course.game, course.steps
    n, m = game.n, game.m
    parameters = casadi.MX.sym("parameters", *course.parameters.T.shape)
    plan = casadi.MX.sym("plan", n + m, steps + 1)
    gains = casadi.MX.sym("gains", n, m * steps)
    sizes = casadi.MX.sym("sizes", n + m)
    weights = casadi.MX.sym("weights", len(game.sizes))
    given = casadi.veccat(parameters, plan, gains, sizes, weights)
    moves = casadi.MX.sym("moves", (m + n) * steps)
    # From the unknowns to each step's changes of [x[k]; v[k]; x[k+1]]. That of x[0] is zero.
    sources = ((m + n) * np.arange(steps)[:, None] + np.arange(-n, m + n)).ravel()
    places = casadi.Sparsity.triplet(
        len(sources), moves.numel(), range(n, len(sources)), sources[n:].tolist()
    )
    spread = casadi.DM(places, 1.0)
    is_last = casadi.DM(np.arange(steps) == steps - 1).T
    discounted = weights @ casadi.DM(course.discounts[:-1]).T
    local = casadi.reshape(spread @ moves, -1, steps)
    arguments = [local, parameters[:, :-1], plan[:, :-1], plan[:n, 1:], gains, sizes, discounted, is_last]
    of_cost, of_rows, of_gradient, of_jacobian, of_hessian = (one.map(steps) for one in _one_step(course))
    cost, rows = casadi.sum2(of_cost(*arguments)), casadi.vec(of_rows(*arguments))
    factor, multipliers = casadi.MX.sym("factor"), casadi.MX.sym("multipliers", rows.numel())

    def diagonal(blocks: Any) -> Any:
        return casadi.diagcat(*casadi.horzsplit(blocks, 2 * n + m))

    gradient = spread.T @ casadi.vec(of_gradient(*arguments))
    jacobian = diagonal(of_jacobian(*arguments)) @ spread
    hessian = (
        spread.T @ diagonal(of_hessian(*arguments, factor, casadi.reshape(multipliers, -1, steps))) @ spread
    )
    derivatives = {
        "grad_f": casadi.Function("grad_f", [moves, given], [cost, casadi.densify(gradient)]),
        "jac_g": casadi.Function("jac_g", [moves, given], [rows, jacobian]),
        "hess_lag": casadi.Function("hess_lag", [moves, given, factor, multipliers], [casadi.triu(hessian)]),
    }
    return casadi.nlpsol(
        "deviation", "ipopt", {"x": moves, "p": given, "f": cost, "g": rows}, _OPTIONS | derivatives
    )


def _one_step(course: Course) -> list[Any]:
    """Its cost; its rows, which are the dynamics, the policies and the hard sides; and their derivatives."""
    game, stages = course.game, course.stages
    n, m = game.n, game.m
    shapes = [
        (2 * n + m,),
        course.parameters.shape[1:],
        (n + m,),
        (n,),
        (n, m),
        (n + m,),
        (len(game.sizes),),
        (1,),
    ]
    arguments = [casadi.SX.sym("given", *shape) for shape in shapes]
    local, parameters, planned, planned_next, gain, sizes, weights, is_last = arguments
    change = sizes * local[: n + m]
    point = planned + change
    following = casadi.vertcat(planned_next + sizes[:n] * local[n + m :], casadi.SX.zeros(m))
    at_next = later(parameters, stages.period)
    after = stages.step.values.function(parameters, point)
    of_states = iter(casadi.vertsplit(stages.state_sides.values.function(at_next, following)))
    of_inputs = iter(casadi.vertsplit(stages.input_sides.values.function(parameters, point)))
    terminal = course.discount * stages.terminal.values.function(at_next, following)
    cost = casadi.dot(weights, after[n:])
    rows = [(after[:n] - following[:n]) / sizes[:n], (change[n:] + gain.T @ change[:n]) / sizes[n:]]
    for on_states, penalty, scale in zip(stages.on_states, course.penalties, course.scales, strict=True):
        side = next(of_states if on_states else of_inputs)
        if np.isinf(penalty):
            rows.append(side / scale)
        else:
            charge = penalty * (course.discount if on_states else 1.0) * casadi.fmax(side, 0) ** 2
            cost += casadi.sum1(weights) * charge
    column = casadi.vertcat(*rows)
    end = casadi.dot(weights, terminal)
    factor, multipliers = casadi.SX.sym("factor"), casadi.SX.sym("multipliers", column.numel())

    def at_the_end(value: Any) -> Any:
        """After differentiating, since a terminal cost may have no value earlier on."""
        return casadi.if_else(is_last, value, casadi.SX(*value.shape))

    gradient = casadi.gradient(cost, local) + at_the_end(casadi.gradient(end, local))
    hessian = casadi.hessian(factor * cost + casadi.dot(multipliers, column), local)[0]
    hessian += at_the_end(factor * casadi.hessian(end, local)[0])
    results = [cost + at_the_end(end), column, gradient, casadi.jacobian(column, local)]
    functions = [casadi.Function("step", arguments, [result]) for result in results]
    return [*functions, casadi.Function("step", [*arguments, factor, multipliers], [hessian])]
