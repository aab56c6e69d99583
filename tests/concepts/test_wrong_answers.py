"""Each quantity of each concept's right answer is corrupted in turn, and the dispatcher must refuse it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from problems import build, rivals
from support import parts, random_game

from diffgame_cli import concepts
from diffgame_cli.concepts import (
    Disturbance,
    NotConvexError,
    Options,
    Problem,
    feedback,
    feedback_leader,
    worst_case,
)
from diffgame_cli.concepts.checks import BoundaryModes
from diffgame_cli.concepts.table import CONCEPTS
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.schedule import Schedule

TIMES = ["continuous", "discrete", "sampled"]
NASH = ["feedback", "open-loop"]
WRONG = 1.01


def problem_of(concept, time, horizon=None, hidden=None, **options):
    """`hidden` adds a state on the stability boundary that is "unmoved" or "unseen"."""
    A, Bs, Qs, Rs = parts(random_game(1, n=3))
    A = 0.5 * A - (time != "discrete") * np.eye(3)
    if hidden:
        A[2] = 0
        A[2, 2] = time == "discrete"
    if hidden == "unmoved":
        Bs = [B * [[1], [1], [0]] for B in Bs]
    if hidden == "unseen":
        A[:2, 2] = 0
        Qs = [np.pad(Q[:2, :2], (0, 1)) for Q in Qs]
    return Problem(build(A, Bs, Qs, Rs, time, horizon), Options(concept=concept, **options))


def assert_refused(monkeypatch, problem, corrupt, complaint, name=None):
    """Let the real solver answer, and corrupt that on its way to the certificate."""
    concepts.solve(problem)
    module = CONCEPTS[name or problem.options.concept].module
    real = module.solve

    def solve(asked, *others):
        answer = next(real(asked, *others))
        yield corrupt(answer) if asked.game.sizes[:2] == problem.game.sizes[:2] else answer

    monkeypatch.setattr(module, "solve", solve)
    with pytest.raises(SolveError, match=complaint):
        concepts.solve(problem)


def scaled(name, factor=WRONG):
    return lambda claim: replace(claim, **{name: factor * getattr(claim, name)})


def in_piece(index, corrupt):
    """Corrupt one piece, counted from the end of the horizon. Corrupting it to None drops it."""

    def change(answer):
        pieces = list(answer.pieces)
        pieces[index] = corrupt(pieces[index])
        return replace(answer, pieces=filter(None, pieces))

    return change


def in_motion(corrupt):
    return in_piece(2, lambda piece: replace(piece, motion=corrupt(piece.motion)))


def wiggled(name):
    """Add T_3 - T_1, which is zero at both ends of the piece and has no integral."""

    def change(piece):
        coefficients = getattr(piece, name).copy()
        coefficients[3] += 0.01 * coefficients[0]
        coefficients[1] -= 0.01 * coefficients[0]
        return replace(piece, **{name: coefficients})

    return change


STATIONARY = {
    "K": (scaled("K"), "residual"),
    "P": (scaled("P"), "residual"),
    "doubled P": (scaled("P", 2), "residual"),
    "nearly right P": (scaled("P", 1 + 1e-7), "residual"),
    "skew P": (lambda one: replace(one, P=one.P + 1e-3 * (np.eye(3, k=1) - np.eye(3, k=-1))), "residual"),
    "unstable K": (scaled("K", -20), "unstable"),
    "NaN": (scaled("P", np.nan), "not finite"),
}
FINITE = {
    "K(0)": (in_piece(-1, scaled("gains", 1.05)), "residual|: K"),
    "P(0)": (in_piece(-1, scaled("values")), "residual|: P"),
    "K(t)": (in_piece(2, scaled("gains", 1.05)), "residual|: K"),
    "P(t)": (in_piece(2, scaled("values")), "residual|: P"),
    "nearly right P(0)": (in_piece(-1, scaled("values", 1 + 1e-6)), "residual"),
    "a missing piece": (in_piece(2, lambda piece: None), "gap|certificate"),
    "a missing start": (in_piece(-1, lambda piece: None), "gap.*t = 0"),
}
CONTINUOUS = {
    "K within a piece": (in_piece(2, wiggled("gains")), "residual|deviating|: K"),
    "P within a piece": (in_piece(2, wiggled("values")), "residual|: P"),
}
MOTION = {
    name: (in_motion(scaled(name, 1 + 1e-6)), "residual")
    for name in ("states", "inputs", "costates", "transition")
}

TABLE = [
    pytest.param(concept, time, horizon, *row, id=f"{concept}-{time}-{horizon}-{name}")
    for concept in NASH
    for time in TIMES
    for horizon, rows in (
        (None, STATIONARY),
        (4, FINITE),
        (4, CONTINUOUS if time == "continuous" else {}),
        (4, MOTION if (concept, time) == ("open-loop", "continuous") else {}),
    )
    for name, row in rows.items()
]


@pytest.mark.parametrize(("concept", "time", "horizon", "corrupt", "complaint"), TABLE)
def test_a_corrupted_quantity_is_refused(monkeypatch, concept, time, horizon, corrupt, complaint):
    assert_refused(monkeypatch, problem_of(concept, time, horizon), corrupt, complaint)


def led_problem(time, horizon=None, hidden=None):
    """The second objective leads. The weights couple the inputs, so that matters in continuous time."""
    problem = problem_of("feedback", time, horizon, hidden, leader=1)
    W = problem.game.W.copy()
    W[:, 3:, 3:] += 0.2
    return replace(problem, game=replace(problem.game, W=W))


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    ("horizon", "name"), [*product([None], STATIONARY), *product([4], ["K(t)", "P(t)", "a missing start"])]
)
def test_a_leaders_corrupted_quantity_is_refused(monkeypatch, time, horizon, name):
    corrupt, complaint = (FINITE if horizon else STATIONARY)[name]
    assert_refused(monkeypatch, led_problem(time, horizon), corrupt, complaint, "feedback leader")


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    ("horizon", "hidden"), [(None, None), (None, "unseen"), (None, "unmoved"), (4, None)]
)
@pytest.mark.parametrize(("played", "cheated"), [(None, "p1"), (0, "p0")])
def test_another_order_of_play_is_refused(monkeypatch, time, horizon, hidden, played, cheated):
    # The Nash answer and the other leader's have true costs and stable loops. Only the gap can tell.
    problem = led_problem(time, horizon, hidden)
    concept = feedback if played is None else feedback_leader
    with concepts.guarded():
        wrong = next(concept.solve(replace(problem, options=Options(leader=played)), None))
    assert_refused(monkeypatch, problem, lambda _: wrong, f"{cheated} .*deviating", "feedback leader")


def other_answer(problem, game):
    return next(CONCEPTS[problem.options.concept].module.solve(replace(problem, game=game), None))


@pytest.mark.parametrize(
    ("concept", "time", "horizon", "kind"),
    [
        *product(NASH, TIMES, [None, 4], ["plain"]),
        *product(NASH, TIMES, [None], ["marginal"]),
        *product(NASH, ["discrete"], [4], ["varying"]),
        ("feedback", "continuous", 4, "varying"),
    ],
)
def test_true_costs_of_gains_that_are_no_equilibrium_are_refused(monkeypatch, concept, time, horizon, kind):
    # The same costs, with one input handed to the other objective. Only the gap can tell.
    problem = problem_of(concept, time, horizon, hidden="unseen" if kind == "marginal" else None)
    W = problem.game.W.copy()
    W[:, 4, 4] += 1
    constant = replace(problem.game, W=W)
    game = replace(constant, varying=lambda _: constant) if kind == "varying" else constant
    problem = replace(problem, game=game)
    rival = Problem(replace(constant, sizes=(2, 1)), problem.options)
    rival.__dict__["units"] = problem.units  # witnesses are in balanced units
    with concepts.guarded():
        wrong = next(CONCEPTS[concept].module.solve(rival, None))
    assert_refused(monkeypatch, problem, lambda _: wrong, "deviating")


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("concept", NASH)
def test_the_answer_to_other_terminal_weights_is_refused(monkeypatch, concept, time):
    problem = problem_of(concept, time, 4)
    wrong = other_answer(problem, replace(problem.game, terminal=WRONG * problem.game.terminal))
    assert_refused(monkeypatch, problem, lambda _: wrong, "residual|: P")


@pytest.mark.parametrize("horizon", [None, 4])
def test_open_loop_costates_are_checked(monkeypatch, horizon):
    corrupt = scaled("costates", 1 + 1e-6)
    problem = problem_of("open-loop", "discrete", horizon)
    assert_refused(monkeypatch, problem, in_piece(2, corrupt) if horizon else corrupt, "residual")


def test_values_that_no_input_feels_are_checked_within_a_piece(monkeypatch):
    idle = build(np.zeros((1, 1)), [np.zeros((1, 1))], [np.eye(1)], [np.eye(1)], "continuous", 4)
    assert_refused(monkeypatch, Problem(idle), in_piece(0, wiggled("values")), "P[(]t[)]")


def test_a_piece_of_values_must_end_where_the_next_starts(monkeypatch):
    def lift_stop(piece):  # by 1 + T_1, which is zero at the start; too little for the slope to show
        values = piece.values.copy()
        values[[0, 1]] += 1e-7
        return replace(piece, values=values)

    idle = build(np.zeros((1, 1)), [np.zeros((1, 1))], [np.eye(1)], [np.eye(1)], "continuous", 4)
    assert_refused(monkeypatch, Problem(idle), in_piece(0, lift_stop), "residual")


@pytest.mark.parametrize("concept", NASH)
def test_a_slow_mode_cannot_hide_a_wrong_cost_in_a_small_residual(monkeypatch, concept):
    game = build(np.diag([1 - 1e-6, 0.5]), [np.array([[0], [1.0]])], [np.eye(2)], [np.eye(1)], "discrete")
    problem = Problem(game, Options(concept=concept, tolerance=1e-7))
    assert_refused(
        monkeypatch,
        problem,
        lambda one: replace(one, P=one.P * [[WRONG, 1], [1, 1]]),
        "value matrices.*the costs",
    )


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("concept", NASH)
def test_values_are_checked_even_when_they_are_not_kept(monkeypatch, concept, time):
    monkeypatch.setattr("diffgame_cli.concepts.horizon._KEPT_VALUES", 0)
    problem = problem_of(concept, time, 4)
    assert concepts.solve(problem).values is None
    assert_refused(monkeypatch, problem, *FINITE["P(t)"])


def with_plan(change):
    return in_piece(-1, lambda piece: replace(piece, plan=change(piece.plan)))


PLANS = {
    "scaled": (with_plan(lambda plan: plan.mapped(lambda V: WRONG * V)), "plan.*inputs"),
    "late": (with_plan(lambda plan: Schedule(plan.edges + 0.01, plan.coefficients)), "plan.*inputs"),
    "missing": (with_plan(lambda plan: None), "no plan"),
}


@pytest.mark.parametrize("decay", [0.0, 0.2])
@pytest.mark.parametrize("name", PLANS)
def test_a_corrupted_plan_is_refused(monkeypatch, name, decay):
    problem = Problem(replace(rivals(1.2), decay=decay), Options(concept="open-loop"))
    assert_refused(monkeypatch, problem, *PLANS[name])


LAST = np.diag([0, 0, 1.0])
BOUNDARY = {
    "K": (lambda one: replace(one, K=one.K + 0.01 * LAST[2]), "residual|boundary|transient"),
    "P across": (lambda one: replace(one, P=one.P + 1e-7 * np.eye(3)[::-1] * [1, 0, 1]), "residual"),
    "P along": (lambda one: replace(one, P=one.P + 0.01 * LAST), "transient"),
    "core": (lambda one: replace(one, P=one.P + 0.01 * np.diag([1, 0, 0])), "residual|transient"),
    "motion": (
        lambda one: replace(
            one, boundary=replace(one.boundary, lasting=one.boundary.lasting + 0.1 * np.eye(3, 1))
        ),
        "boundary",
    ),
}


@pytest.mark.parametrize("name", BOUNDARY)
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    ("concept", "hidden"), [("feedback", "unmoved"), ("feedback", "unseen"), ("open-loop", "unseen")]
)
def test_a_corrupted_extension_over_boundary_modes_is_refused(monkeypatch, concept, hidden, time, name):
    assert_refused(monkeypatch, problem_of(concept, time, hidden=hidden), *BOUNDARY[name])


def test_an_extension_with_true_costs_but_no_best_response_is_refused(monkeypatch):
    # The plant is dx/dt = v + w, with w constant. The gain v = -x leaves w uncancelled.
    game = build(np.eye(2, k=1), [np.array([[1.0], [0]])], [np.diag([1.0, 0])], [np.eye(1)], "continuous")
    problem = Problem(game)
    lasting = 1 / problem.units.states * problem.units.states[1]

    def lazy(answer):
        witness = replace(answer.boundary, lasting=lasting[:, None])
        P = np.array([[[1.0, 1.0], [1.0, -3.0]]])
        return replace(answer, K=np.array([[1.0, 0]]), P=P, boundary=witness)

    assert_refused(monkeypatch, problem, lazy, "deviating")


def test_an_unstable_mode_cannot_pass_for_a_boundary_mode(monkeypatch):
    game = build(np.diag([0.0, 1]), [np.ones((2, 1))], [np.diag([1.0, 0])], [np.eye(1)], "continuous")

    def neglect(answer):
        witness = BoundaryModes(np.eye(2)[:, :1], np.eye(2)[:, 1:])
        return replace(answer, K=np.array([[1.0, 0]]), P=np.diag([1.0, 0])[None], boundary=witness)

    assert_refused(monkeypatch, Problem(game), neglect, "unstable")


def test_the_unstable_root_of_a_marginal_games_core_is_refused(monkeypatch):
    game = build(np.zeros((2, 2)), [np.ones((2, 1))], [np.diag([1.0, 0])], [np.eye(1)], "continuous")
    assert_refused(monkeypatch, Problem(game), lambda one: replace(one, K=-one.K, P=-one.P), "unstable")


def test_an_open_loop_saddle_is_refused():
    # The optimality conditions have a solution, but each objective's own cost has no minimum.
    with pytest.raises(NotConvexError):
        concepts.solve(Problem(rivals(2.0), Options(concept="open-loop")))


def test_an_open_loop_motion_must_meet_its_ends(monkeypatch):
    def bend(motion):  # T_3 has no integral, so only the ends show it
        states = motion.states.copy()
        states[3] += 1e-7
        return replace(motion, states=states)

    # With A = 0 and no weight on the state, no other check reads the states.
    game = build(np.zeros((1, 1)), [np.eye(1)], [np.zeros((1, 1))], [np.eye(1)], "continuous", 4, terminal=0)
    assert_refused(monkeypatch, Problem(game, Options(concept="open-loop")), in_motion(bend), "residual")


@pytest.mark.parametrize("time", TIMES)
def test_wrong_poles_are_refused(monkeypatch, time):
    real = feedback.certify

    def certify(problem, answer):
        return scaled("known_poles")(real(problem, answer))

    monkeypatch.setattr(feedback, "certify", certify)
    with pytest.raises(SolveError, match="poles"):
        concepts.solve(problem_of("feedback", time))


def disturbed(time, horizon, gamma):
    return replace(problem_of("feedback", time, horizon), disturbance=Disturbance(np.ones((3, 1)), gamma))


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("time", TIMES)
def test_a_corrupted_adversary_is_refused(monkeypatch, time, horizon):
    last_row = np.array([[1], [1], [1], [1.5]])
    corrupt = in_piece(-1, scaled("gains", last_row)) if horizon else scaled("K", last_row)
    assert_refused(monkeypatch, disturbed(time, horizon, 8.0), corrupt, "residual")


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("claim", ["reported", "played"])
def test_a_false_gamma_is_refused(monkeypatch, claim, time, horizon):
    problem = disturbed(time, horizon, 8.0)
    easier = next(worst_case.solve(disturbed(time, horizon, 9.0), None, concepts.solve))
    wrong = easier if claim == "reported" else replace(easier, gamma=8.0)
    assert_refused(monkeypatch, problem, lambda _: wrong, "design.*gamma", "worst-case")


def test_a_false_critical_gamma_is_refused(monkeypatch):
    problem = disturbed("continuous", None, None)
    assert_refused(monkeypatch, problem, scaled("critical_gamma"), "design.*gamma", "worst-case")


def test_a_design_that_needs_the_disturbance_to_be_stable_is_refused():
    # Below the critical gamma of 1, a negative P solves the equation, but only w stabilises the loop.
    game = build(np.eye(1), [np.eye(1)], [np.eye(1)], [np.eye(1)], "continuous")
    with pytest.raises(SolveError, match=r"unstable.*disturbance"):
        concepts.solve(
            Problem(replace(game, terminal=-5 * np.ones((1, 1, 1))), disturbance=Disturbance(np.eye(1), 0.85))
        )


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_listed_equilibrium_passes_the_same_certificate(monkeypatch, time):
    from diffgame_cli.concepts.feedback.core import Core
    from diffgame_cli.concepts.feedback.equilibria import find_equilibria

    one = [np.eye(1)] * 2
    game = build(5 * np.eye(1), one, one, one, time)
    assert len(find_equilibria(game, Options()).equilibria) == 3
    real = Core.answer
    monkeypatch.setattr(Core, "answer", lambda *arguments: scaled("P")(real(*arguments)))
    catalogue = find_equilibria(game, Options(max_iterations=20))
    assert (catalogue.equilibria, catalogue.complete) == ([], False)
