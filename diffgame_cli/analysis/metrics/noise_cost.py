"""What each objective pays on average under the observer's noises, once the start is forgotten.

The loop's state z = [x; memory] obeys z' = F z + G [w; v] + f, where f is from a constant load, a true plant
that differs or a target that cannot be held. Its mean is the loop's rest point, and its covariance X solves

    F X + X F' + G N G' = 0        or, from sample to sample,        X = F X F' + G N G'

where N holds the noises' intensities or covariances. A cost with the weight W on the signals H [z; v] then
has the mean trace(W H diag(X, V) H'), plus its value at the rest point. It is that of the linear model, with
no limits and no discount.
"""

from dataclasses import replace

import numpy as np

from diffgame_cli.analysis.findings import Finding, Missing
from diffgame_cli.concepts.solution import CommittedSolution, HorizonSolution
from diffgame_cli.controllers import Law, SolvedDesign
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.switches import FAR
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.balancing import balance_matrix
from diffgame_cli.linalg.exponentials import quadratic_integral
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.sampling import sample
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.fragility import ILL_CONDITIONED, agree, jittered, never_negative
from diffgame_cli.simulation.linear_loop import on_model
from diffgame_cli.simulation.timescales import per_second


def has_noise_costs(scenario: Scenario) -> bool:
    observer = scenario.observer
    return observer is not None and observer.sensor_noise is not None


def noise_costs(scenario: Scenario, solved: SolvedDesign) -> dict[str, Finding]:
    """Return each objective's mean cost per second, or for a discrete plant per step."""
    names = solved.design.game.names.objectives
    observer = scenario.observer
    assert observer is not None
    model = (observer.A, observer.B) if scenario.nominal is None else scenario.linear_model
    found: Array | Missing
    if isinstance(solved.solution, CommittedSolution):
        found = Missing("a leader's committed plan is an open-loop signal, which does not react to noise")
    elif isinstance(solved.solution, HorizonSolution) and not scenario.lone.updating:
        found = Missing("the gains of a finite horizon change with time")
    elif model is None:
        found = Missing("the true plant cannot be linearised at its target")
    elif varying := _what_varies(scenario):
        found = Missing(f"the steady offset is not known, since {varying} does not end as a constant")
    else:
        with np.errstate(all="ignore"):
            found = _checked_costs(scenario, solved, replace(observer, A=model[0], B=model[1]))
    if isinstance(found, Missing):
        return dict.fromkeys(names, found)
    return dict(zip(names, found.tolist(), strict=True))


def _what_varies(scenario: Scenario) -> str | None:
    """Return the target or a disturbance, if it goes on changing with the time or depends on the state."""
    if scenario.lone.ports.target.names and not scenario.timeline.comes_to_rest(("target", 0)):
        return "the target"
    for name in scenario.plant.disturbances:
        if not scenario.timeline.comes_to_rest(("disturbance", name)):
            return f"the disturbance of {name}"
    return None


def _final_law(scenario: Scenario, solved: SolvedDesign) -> tuple[Law, Array | None]:
    """Return the law about the last target, and any drift there that A and B do not give. Raises Mistake."""
    block, plant = scenario.lone, scenario.plant
    target = scenario.targets_at(FAR) if block.ports.target.names else scenario.target
    law = Policy(solved, block.tracking, block.design.game.padded(target), receding=True).law_at(0.0)
    if plant.linear():
        return law, None
    diagram = Diagram(replace(plant, limits={}), scenario.diagram.ports)
    keys, steady = diagram.rates[: len(target)], law.coefficients[0, : law.inputs, 0].tolist()
    values = diagram.evaluate(diagram.program(keys), FAR, diagram.start(target).tolist(), lambda *_: steady)
    return law, np.array([values[key] for key in keys]) - bool(plant.dt) * target


def _checked_costs(scenario: Scenario, solved: SolvedDesign, plant: Observer) -> Array | Missing:
    try:
        final = _final_law(scenario, solved)
    except Mistake as mistake:
        return Missing(f"the steady offset is not known: {scenario.explain(mistake).partition('. ')[0]}")
    costs = _mean_costs(scenario, solved, plant, *final)
    if isinstance(costs, Missing):
        return costs
    twin = jittered(scenario)
    again = _mean_costs(twin, solved, plant, *final) if twin else costs
    is_sound = not isinstance(again, Missing) and agree(costs, again, costs)
    return never_negative(costs, solved.design.game) if is_sound else Missing(ILL_CONDITIONED)


def _mean_costs(
    scenario: Scenario, solved: SolvedDesign, plant: Observer, law: Law, drift: Array | None
) -> Array | Missing:
    assert plant.noise_per_step is not None and plant.sensor_noise is not None
    n = len(plant.A)
    loop, _ = on_model(scenario, plant.A, plant.B, law, drift=drift)
    size = len(loop.A)
    closed, from_sensors = loop.transition[:, :size], loop.transition[:, size:-1]
    noise = from_sensors @ plant.sensor_noise @ from_sensors.T
    error = scenario.lone.estimation_error
    assert error is not None
    loads = np.vstack((np.eye(n), error.inverse))  # the process noise moves the state, and not its estimate
    noise[: 2 * n, : 2 * n] += loads @ plant.noise_per_step @ loads.T
    scales = balance_matrix(closed)
    lyapunov = Lyapunov((closed * scales / scales[:, None]).T, plant.dt is not None)
    if per_second(lyapunov.poles, plant.dt, solved.solution.marginal).real.max() >= 0:
        return Missing("a mode of the loop does not decay, so the noise builds up")
    units = np.outer(scales, scales)
    covariance = block_diagonal(lyapunov.solve((noise / units)[None], 0.0)[0][0] * units, plant.sensor_noise)
    errors = np.delete(loop.errors, np.s_[size : size + law.inputs], axis=1)  # on [z; v; 1]
    effort = -solved.to_virtual @ solved.solution.K @ errors
    charged = np.vstack((np.eye(n, len(covariance) + 1), errors[n:], effort))
    moment = charged[:, :-1] @ covariance @ charged[:, :-1].T
    rest = np.linalg.solve(bool(plant.dt) * np.eye(size) - closed, loop.transition[:, -1])
    mean = charged[:, :size] @ rest + charged[:, -1]
    game = solved.design.game
    at_rest = (game.unsampled or game).W @ mean @ mean
    if game.unsampled is None or game.dt is None:
        return np.asarray(at_rest + np.tensordot(game.W, moment, 2))
    return np.asarray(at_rest + _over_period(solved, plant, moment) / game.dt)


def _over_period(solved: SolvedDesign, plant: Observer, moment: Array) -> Array:
    """Return a sampled game's mean costs of a period, from the moment of [x; integrals; v] at its start.

    The noise within the period adds the integral of (dt - t) exp(A t) W exp(A' t) to that of x.
    """
    game = solved.design.game
    assert game.unsampled is not None and game.dt is not None and plant.process_noise is not None
    n = len(plant.A)
    A = game.unsampled.A.copy()
    B = game.unsampled.B.copy()
    A[:n, :n] = plant.A
    B[:n] = plant.B @ game.to_physical
    sampled = sample(replace(game.unsampled, A=A, B=B, decay=0.0), game.dt, game.exact_cost)
    costs = np.tensordot(sampled.W, moment, 2)
    if not game.exact_cost:
        return np.asarray(costs)
    # The exponential of this matrix is [[E, t E], [0, E]], with E = exp(A' t).
    doubled = np.block([[plant.A.T, np.eye(n)], [np.zeros((n, n)), plant.A.T]])
    both = quadratic_integral(doubled, block_diagonal(plant.process_noise, np.zeros((n, n))), game.dt)
    within = game.dt * both[:n, :n] - both[:n, n:]
    return np.asarray(costs + np.tensordot(game.unsampled.W[:, :n, :n], within, 2))
