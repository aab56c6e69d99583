"""What each objective gains by deviating alone, as IPOPT finds it. It shares no pass with the solver.

The unknowns are all the points of a path. The dynamics, the others' policies and the hard constraints are
constraints. One program serves every objective: which cost counts is a parameter, and the rows of the
deviator's own policy are left without bounds.
"""

from typing import Any

import casadi
import numpy as np

from diffgame_cli import interrupts
from diffgame_cli.concepts.nonlinear.compiled import later
from diffgame_cli.concepts.nonlinear.trajectory_problem import Rollout, TrajectoryProblem
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.progress import Progress

_NEIGHBOURHOOD = 0.1  # how far each input may move, relative to its scale
_NUDGE = 1e-3  # of the start, relative to the same, so that a stationary point is not taken on trust
_SLACK = 1e-8  # by which constraints are loosened, since those that the deviator cannot move have no interior
_FEASIBLE = 1e-7
_LEAST_SCALE = 1e-6  # of the largest cost: an objective that pays less is judged as if it costs this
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


def savings_by_deviating(
    ocp: TrajectoryProblem, path: Rollout, multipliers: Array, gains: Array, progress: Progress
) -> Array:
    """Return each saving, relative to the steps' summed absolute costs; NaN if IPOPT found no valid path."""
    game, steps = ocp.game, ocp.steps
    n, count = game.n, len(game.sizes)
    with interrupts.deferred():
        if "deviation" not in ocp.compiled.kept:
            with importing:
                casadi.has_nlpsol("ipopt")
            ocp.compiled.kept["deviation"] = _program(ocp)
    solver = ocp.compiled.kept["deviation"]
    costs = ocp.total_costs(path)
    scales = ocp.discounts @ np.abs(path.costs) + np.abs(costs - ocp.discounts @ path.costs)
    scales = np.maximum(scales, _LEAST_SCALE * max(scales.max(), _LEAST_SCALE))
    input_scales = ocp.input_scales(path)
    sizes = np.concatenate((path.sizes[:n], input_scales))
    nudges = _NUDGE * input_scales * np.random.default_rng(0).uniform(-1, 1, (steps, game.m))
    ceilings = np.maximum(ocp.by_step(path.constraints / ocp.scales), 0)[:, ocp.is_hard] + _SLACK
    found = np.full(count, np.nan)
    for index, name in enumerate(game.names.objectives):
        progress(f"checking what {name} gains by deviating", index / count)
        is_own = game.owner == index
        room = np.tile(np.concatenate((np.where(is_own, _NEIGHBOURHOOD, np.inf), np.full(n, np.inf))), steps)
        free = np.tile(np.concatenate((np.zeros(n), np.where(is_own, np.inf, 0.0))), (steps, 1))
        lower, upper = np.hstack((-free, np.full_like(ceilings, -np.inf))), np.hstack((free, ceilings))
        weights = np.eye(count)[index] / scales[index]
        given = np.concatenate(
            [part.ravel() for part in (ocp.parameters, path.points, gains, sizes, weights)]
        )
        first = np.hstack((nudges / input_scales * is_own, np.zeros((steps, n)))).ravel()
        with interrupts.deferred():
            result = solver(x0=first, p=given, lbx=-room, ubx=room, lbg=lower.ravel(), ubg=upper.ravel())
            moves, rows = (np.array(result[key]).reshape(steps, -1) for key in ("x", "g"))
        if not ((rows >= lower - _FEASIBLE) & (rows <= upper + _FEASIBLE)).all():
            continue
        points = path.points.copy()
        points[:-1, n:] += moves[:, : game.m] * input_scales
        points[1:, :n] += moves[:, game.m :] * sizes[:n]
        deviation = ocp.at(points)[0]
        loosening = np.maximum(deviation.constraints, 0) - np.maximum(path.constraints, 0)
        allowance = ocp.discounts @ (multipliers * loosening) @ (ocp.is_hard * ocp.factors[index])
        found[index] = (
            np.maximum(costs[index] - ocp.total_costs(deviation)[index] - allowance, 0) / scales[index]
        )
    return found


def _program(ocp: TrajectoryProblem) -> Any:
    """Return the nonlinear program. Its unknowns are each step's relative changes of v[k] and x[k+1].

    Derivatives are taken of one step and then assembled, which is several times quicker than of the whole.
    """
    game, steps = ocp.game, ocp.steps
    n, m = game.n, game.m
    parameters = casadi.MX.sym("parameters", *ocp.parameters.T.shape)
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
    discounted = weights @ casadi.DM(ocp.discounts[:-1]).T
    local = casadi.reshape(spread @ moves, -1, steps)
    arguments = [local, parameters[:, :-1], plan[:, :-1], plan[:n, 1:], gains, sizes, discounted, is_last]
    of_cost, of_rows, of_gradient, of_jacobian, of_hessian = (one.map(steps) for one in _one_step(ocp))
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


def _one_step(ocp: TrajectoryProblem) -> list[Any]:
    """Return one step's cost, its rows (dynamics, policies and hard inequalities) and their derivatives."""
    game, compiled = ocp.game, ocp.compiled
    n, m = game.n, game.m
    shapes = [
        (2 * n + m,),
        ocp.parameters.shape[1:],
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
    at_next = later(parameters, compiled.period)
    after = compiled.step.values.function(parameters, point)
    of_states = iter(casadi.vertsplit(compiled.state_constraints.values.function(at_next, following)))
    of_inputs = iter(casadi.vertsplit(compiled.input_constraints.values.function(parameters, point)))
    terminal = ocp.discount * compiled.terminal.values.function(at_next, following)
    cost = casadi.dot(weights, after[n:])
    rows = [(after[:n] - following[:n]) / sizes[:n], (change[n:] + gain.T @ change[:n]) / sizes[n:]]
    for on_states, penalty, scale in zip(compiled.on_states, ocp.penalties, ocp.scales, strict=True):
        row = next(of_states if on_states else of_inputs)
        if np.isinf(penalty):
            rows.append(row / scale)
        else:
            charge = penalty * (ocp.discount if on_states else 1.0) * casadi.fmax(row, 0) ** 2
            cost += casadi.sum1(weights) * charge
    column = casadi.vertcat(*rows)
    end = casadi.dot(weights, terminal)
    factor, multipliers = casadi.SX.sym("factor"), casadi.SX.sym("multipliers", column.numel())

    def at_the_end(value: Any) -> Any:
        """Keep a derivative only at the last step, since a terminal cost may have no value earlier on."""
        return casadi.if_else(is_last, value, casadi.SX(*value.shape))

    gradient = casadi.gradient(cost, local) + at_the_end(casadi.gradient(end, local))
    hessian = casadi.hessian(factor * cost + casadi.dot(multipliers, column), local)[0]
    hessian += at_the_end(factor * casadi.hessian(end, local)[0])
    results = [cost + at_the_end(end), column, gradient, casadi.jacobian(column, local)]
    functions = [casadi.Function("step", arguments, [result]) for result in results]
    return [*functions, casadi.Function("step", [*arguments, factor, multipliers], [hessian])]
