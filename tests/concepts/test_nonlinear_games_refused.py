"""Wrong answers that each part of a nonlinear game's certificate rejects, and what a failed solve says."""

from dataclasses import replace

import numpy as np
import pytest
from nonlinear_specs import arm, head_on, one_state, out_of_reach, problem_of, solved

from diffgame_cli.concepts import solve
from diffgame_cli.concepts.budget import UndecidedError
from diffgame_cli.concepts.checks import CertificateError, InaccurateError
from diffgame_cli.concepts.dispatch import certify
from diffgame_cli.concepts.nonlinear.deviation import savings_by_deviating
from diffgame_cli.concepts.nonlinear.trajectory_problem import NonlinearAnswer, TrajectoryProblem
from diffgame_cli.errors import SolveError
from diffgame_cli.progress import silent


@pytest.fixture(scope="module")
def answer():
    return solved(arm()).path.answer


def at_rest():
    """For `one_state` from 0."""
    return NonlinearAnswer(
        np.zeros((6, 2)), np.zeros((6, 1, 1)), np.zeros((6, 0)), np.zeros((5, 1, 1)), np.zeros(0), 1
    )


def test_a_path_that_leaves_the_dynamics_is_refused(answer):
    assert certify(problem_of(arm()), answer).status == "ok"
    points = answer.points.copy()
    points[4, 0] += 1e-4
    with pytest.raises(InaccurateError, match="dynamics"):
        certify(problem_of(arm()), replace(answer, points=points))


def test_too_few_substeps_are_refused():
    problem = problem_of(one_state("x^2 + u^2", "u - x^3", time="sampled"))
    answer = solve(problem).path.answer
    coarse = TrajectoryProblem(problem, 1).follow(answer.points, answer.gains)
    with pytest.raises(InaccurateError, match="dynamics"):
        certify(problem, replace(answer, points=coarse.points, substeps=1))


def test_an_equilibrium_of_the_other_concept_or_with_other_gains_is_refused(answer):
    with pytest.raises(InaccurateError, match="stationary"):
        certify(problem_of(arm("open-loop")), answer)
    with pytest.raises(InaccurateError, match="stationary"):
        certify(problem_of(arm()), replace(answer, gains=1.001 * answer.gains))


def test_a_violated_constraint_is_refused(answer):
    problem = problem_of(arm(constraints={"rules": ["f >= -1"]}))
    with pytest.raises(CertificateError, match="'f >= -1'"):
        certify(problem, replace(answer, multipliers=np.zeros((11, 1)), stiffness=np.ones(1)))


def test_a_multiplier_of_an_inactive_constraint_is_refused():
    tight = solved(arm(constraints={"rules": ["f >= -1"]})).path.answer
    with pytest.raises(InaccurateError, match=r"stationary.*'a'"):
        certify(problem_of(arm(constraints={"rules": ["f >= -1.1"]})), tight)


def test_a_saddle_is_refused():
    with pytest.raises(CertificateError, match=r"minimum.*'only'"):
        certify(problem_of(one_state("u^2 + cos(x)", x0=0)), at_rest())


def test_a_dimple_beside_a_deep_valley_is_refused_by_the_independent_optimiser():
    problem = problem_of(one_state("1 + 1e-4 * u^2 - 1e4 * u^4 + 1e7 * u^6", x0=0))
    with pytest.raises(CertificateError, match=r"'only'.*deviating"):
        certify(problem, at_rest())


def test_the_independent_optimiser_measures_a_known_gain():
    """From u = 0, five steps of 1 + (u - 0.05)^2 can save 0.0025 each."""
    ocp = TrajectoryProblem(problem_of(one_state("1 + (u - 0.05)^2", x0=0)), 1)
    rest = at_rest()
    gains = savings_by_deviating(ocp, ocp.at(rest.points)[0], rest.multipliers, rest.gains, silent)
    assert gains == pytest.approx([0.0025 / 1.0025], rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "kind", "place"),
    [
        (arm(solver={"max_iterations": 2}), UndecidedError, r" 2 steps.*solver\.max_iterations"),
        (one_state("-log(u)"), SolveError, r"objectives\[0\]\.cost.*t = 0.*solver\.guess"),
        (one_state("u^2", "sqrt(x) - 1 + u"), SolveError, r"system\.dynamics\.x.*t = 2"),
        (one_state("u^2 + sqrt(x)", "x", x0=0), UndecidedError, "derivative"),
        (one_state("x^2"), UndecidedError, "minimum.*'only'"),
        (one_state("u", solver={"restarts": 0, "max_iterations": 50}), UndecidedError, "converge"),
        (out_of_reach(), UndecidedError, "'far'"),
        (head_on(restarts=0), UndecidedError, "minimum|'distance'"),
    ],
)
def test_a_failure_has_its_kind_and_place(spec, kind, place):
    with pytest.raises(kind, match=place):
        solved(spec)


def test_progress_is_reported_and_a_seed_repeats():
    notes = []
    problem = problem_of(one_state("u^2 + cos(x)", x0=0))
    first = solve(
        replace(problem, options=replace(problem.options, progress=lambda note, _: notes.append(note)))
    )
    assert any(note.startswith("restart 1, error") for note in notes)
    assert "deviating" in notes[-1]
    assert np.array_equal(first.path.virtual, solve(problem).path.virtual)
