"""Games under constraints: the time of each step of a closed loop, and how often a plan is found."""

import contextlib
import importlib
import time
from collections import Counter
from functools import partial

import numpy as np
import scipy.linalg as sl

from benchmarks import peers
from benchmarks.problems import chain
from benchmarks.timing import PeerError, best, capped, shown
from diffgame_cli.errors import SolveError
from tests.constrained_games import Bound, Case, Oracle, drawn

SIZES = ((6, 3, 20), (20, 10, 30))  # states, objectives, steps
PEER_SOLVERS = "dr_daqp lemke lemke_dual log_ipm qp_gnep prox_admm extragradient op_extrap".split()  # noqa: SIM905
FORCE_LIMIT, SPEED_LIMIT = 3.0, 0.5
AGREE = 1e-5  # of the force limit
CLOSE = 2  # solvers within this factor of the fastest run the whole loop
ROUNDS = 5


def limited_chain(states, objectives, steps):
    """Sampled at 0.1 s, and let go from displacements of 1 to 2."""
    problem = chain(states, objectives).sampled(0.1)
    count = states // 2
    sizes = [len(R) for R in problem.Rs]
    W = [
        sl.block_diag(Q, *(R * (other == index) for other, R in enumerate(problem.Rs)))
        for index, Q in enumerate(problem.Qs)
    ]
    picks = np.eye(states + 2 * count)
    bounds = [Bound(f"limit of u{k + 1}", picks[states + k], -FORCE_LIMIT, FORCE_LIMIT) for k in range(count)]
    bounds += [Bound(f"speed {k + 1}", picks[count + k], -SPEED_LIMIT, SPEED_LIMIT) for k in range(count)]
    x0 = np.r_[np.linspace(1, 2, count), np.zeros(count)]
    B = np.hstack(problem.Bs)
    return Case(
        problem.A, B, np.eye(count), sizes, np.array(W), x0, 0 * x0, np.ones(objectives), steps, bounds
    )


def _closed_loop(case):
    """The state, the plan and its seconds, at each step until nothing binds. Set-up is not in them."""
    planner = _set_up(case)
    x, last, steps = case.x0, np.zeros(case.B.shape[1]), []
    while not steps or steps[-1][1].method != "free":
        augmented_state = case.augmented_state(planner, x, last)
        began = time.perf_counter()
        plan = planner.plan(0, augmented_state, steps[-1][1] if steps else None)
        steps.append((x, plan, time.perf_counter() - began))
        last = case.input(0, x, plan.corrections[: len(last)])
        x = case.A @ x + case.B @ last
    return steps


def _set_up(case):
    planner = case.planner()
    assert planner.window.is_unique  # which builds the matrices
    return planner


def _peer_time(solve, plan):
    seconds, corrections = solve()
    if not np.abs(corrections - plan.corrections).max() < AGREE * FORCE_LIMIT:
        raise peers.WrongAnswerError
    return seconds


def _try_solver(solver, oracle, plan):
    try:
        return min(_peer_time(peers.nashopt(oracle, solver), plan) for _ in range(2))  # the first compiles
    except PeerError as reason:
        return str(reason)


def speed():
    with contextlib.suppress(ImportError):
        importlib.import_module("nashopt")  # once, and not within each solver's time cap
    for size in SIZES:
        case = limited_chain(*size)
        *steps, (resting, _, _) = _closed_loop(case)
        plans = [plan for _, plan, _ in steps]
        oracles = [Oracle(case, x, np.zeros(case.B.shape[1])) for x, _, _ in steps]
        assert not any(oracle.fault(plan.corrections) for oracle, plan in zip(oracles, plans, strict=True))
        methods = dict(Counter(plan.method for plan in plans))
        yield "{} states, {} objectives, {} steps: ".format(*size) + f"constrained steps {methods}"
        middle = len(steps) // 2
        times = {}
        for solver in PEER_SOLVERS:
            try:
                found = capped(partial(_try_solver, solver, oracles[middle], plans[middle]), 10)
            except PeerError as reason:
                found = str(reason)
            times |= {} if isinstance(found, str) else {solver: found}
            yield f"  nashopt's {solver}, at the middle step: {shown(found) if solver in times else found}"
        for solver in [solver for solver in times if times[solver] < CLOSE * min(times.values())]:
            yield from _beside_peer(case, oracles, plans, solver)
        yield f"  set-up: {shown(best(partial(_set_up, case), 0.5)[0])}"
        for name, x in (("at the first free step", resting), ("at a tenth of that state", resting / 10)):
            yield f"  nothing binding, {name}: {_free_step(case, x)}"


def _beside_peer(case, oracles, plans, solver):
    """The two take turns at whole loops, and each step counts with its best time."""
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append([seconds for _, _, seconds in _closed_loop(case)[:-1]])
        posed = [peers.nashopt(oracle, solver) for oracle in oracles]
        theirs.append(list(map(_peer_time, posed, plans)))
    ours, theirs = np.min(ours, axis=0), np.min(theirs, axis=0)
    for name, pick in (("median step", np.median), ("first step", lambda all: all[0]), ("all steps", np.sum)):
        mine, its = pick(ours), pick(theirs)
        yield f"  {name}: {shown(mine)}; {solver} {shown(its)}; {its / mine:.3g}x faster"


def _free_step(case, x, calls=1000):
    planner, K = _set_up(case), case.gain(0)
    augmented_state = case.augmented_state(planner, x, np.zeros(len(K)))
    assert planner.plan(0, augmented_state).method == "free"
    contenders = (
        lambda: [planner.plan(0, augmented_state) for _ in range(calls)],
        lambda: [-K @ x for _ in range(calls)],
    )
    ours, law = np.min([[best(work, 0.02)[0] for work in contenders] for _ in range(ROUNDS)], axis=0) / calls
    return f"{shown(ours)}; {ours / law:.2g}x the time of -K @ x"


def success_rate(count=300):
    outcomes = {True: Counter(), False: Counter()}
    for seed in range(2 * count):
        if sum(own.total() for own in outcomes.values()) == count:
            break
        try:
            case = drawn(seed)
            planner = case.planner()
        except SolveError:
            yield f"seed {seed} is left out: no equilibrium is found even without its rules"
            continue
        outcomes[planner.window.is_unique][_outcome(case, planner)] += 1
    for is_monotone, own in outcomes.items():
        yield f"{own.total()} games {'' if is_monotone else 'not '}proven monotone: {dict(own)}"


def _outcome(case, planner):
    last = np.zeros(case.B.shape[1])
    try:
        plan = planner.plan(0, case.augmented_state(planner, case.x0, last))
    except SolveError as failure:
        return f"fails with {type(failure).__name__}"
    is_nash = plan.method != "fallback"
    fault = Oracle(case, case.x0, last).fault(plan.corrections, is_nash)
    return fault or {"free": "nothing binds", "fallback": "fallback"}.get(plan.method, "equilibrium")
