from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from diffgame_cli.linalg.lemke import lemke, likely_basis
from diffgame_cli.linalg.polyhedra import inner_ellipsoid, nearest_point, vertex_rows


def run(M, q, basis=(), budget=100):
    ending = lemke(lambda chosen: M.T[chosen], np.sqrt(M.diagonal()), q, np.array(basis, int), budget)
    return np.bincount(ending.active, ending.values, len(q)), ending


def monotone(rng, size, rank):
    root, skew = rng.normal(size=(size, rank)), rng.normal(size=(rank, rank))
    return root @ (np.eye(rank) + skew - skew.T) @ root.T


def by_enumeration(M, q):
    for count in range(len(q) + 1):
        for basis in map(list, combinations(range(len(q)), count)):
            z = np.zeros(len(q))
            z[basis] = np.linalg.solve(M[np.ix_(basis, basis)], -q[basis])
            if min(z.min(), (q + M @ z).min()) > -1e-10:
                return z
    raise AssertionError


@pytest.mark.parametrize("seed", range(20))
def test_every_start_ends_at_the_only_solution(seed):
    rng = np.random.default_rng(seed)
    M, q = monotone(rng, 6, 8), rng.normal(size=6)
    for basis in ((), range(6), rng.permutation(6)[:3]):
        np.testing.assert_allclose(run(M, q, basis)[0], by_enumeration(M, q), atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_singular_problem_ends_in_a_solution_or_a_proof(seed):
    rng = np.random.default_rng(seed)
    M, q = monotone(rng, 8, 3), rng.normal(size=8) + 0.5
    z, ending = run(M, q)
    assert (ending.ray is None) == linprog(np.zeros(8), -M, q).success
    if ending.ray is None:
        np.testing.assert_allclose(np.minimum(z, q + M @ z), 0, atol=1e-8)
    else:
        assert q @ ending.ray < 0


def test_equal_rows_do_not_cycle():
    z, _ = run(np.ones((4, 4)), -np.ones(4))
    assert z.min() >= 0
    assert z.sum() == pytest.approx(1)


def test_a_spent_budget_is_no_proof():
    _, ending = run(np.eye(5), -np.ones(5), budget=2)
    assert (ending.pivots, len(ending.active), ending.ray) == (2, 0, None)


def test_the_guess_saves_pivots():
    rng = np.random.default_rng(0)
    M, q = monotone(rng, 40, 60), rng.normal(size=40)
    guess = likely_basis(lambda chosen: M.T[chosen], np.sqrt(M.diagonal()), q)
    assert run(M, q, guess)[1].pivots < run(M, q)[1].pivots / 4


def test_the_nearest_point_of_repeated_rows():
    rows = np.array([[-1.0, -1], [-2, -2], [1, 0]])
    weights, divisor = nearest_point(rows, np.array([-4.0, -8, 1]))
    np.testing.assert_allclose(-weights @ rows / divisor, [1, 3])


@pytest.mark.parametrize("rank", [2, 5])
def test_a_vertex_is_in_the_polyhedron(rank):
    rng = np.random.default_rng(rank)
    rows, room = rng.normal(size=(30, rank)) @ rng.normal(size=(rank, 5)), rng.uniform(0, 1, 30)
    chosen = vertex_rows(rows, room)
    assert len(chosen) == np.linalg.matrix_rank(rows[chosen]) == rank
    assert (rows @ np.linalg.lstsq(rows[chosen], room[chosen])[0] - room).max() < 1e-10


def test_the_ellipsoid_touches_the_polyhedron_from_inside():
    rng = np.random.default_rng(0)
    rows, room = rng.normal(size=(50, 4)) * [1e-3, 1, 10, 1e3], rng.uniform(0.1, 1, 50)
    root = np.linalg.cholesky(inner_ellipsoid(rows, room))
    furthest = np.linalg.norm(np.linalg.solve(root, rows.T), axis=0) / room
    assert 0.99 < furthest.max() <= 1
    assert inner_ellipsoid(rows, room - 0.5) is None
