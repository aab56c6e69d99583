"""The generic routines against SciPy, NumPy's polynomials and closed forms."""

import numpy as np
import pytest
import scipy.linalg as sl
from numpy.polynomial import Chebyshev
from support import assert_close

from diffgame_cli.linalg import chebyshev, radau
from diffgame_cli.linalg.doubling import cayley_step, cayley_transform, finite_sum, infinite_sum
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.linalg.riccati import care
from diffgame_cli.linalg.subspaces import complement, row_span


def loop(n, discrete):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    root = rng.normal(size=(2, n, n))
    return A if discrete else A - np.eye(n), root @ root.mT


def cost(A, C, discrete):
    return sl.solve_discrete_lyapunov(A.T, C) if discrete else sl.solve_continuous_lyapunov(A.T, -C)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("n", [1, 5, 12, 100])
def test_doubling_and_the_direct_solve_match_scipy(n, discrete):
    A, weights = loop(n, discrete)
    expected = [cost(A, C, discrete) for C in weights]
    stepped = (A, weights) if discrete else cayley_transform(A, weights, cayley_step(A), np.eye(n))
    assert_close(infinite_sum(*stepped, 1e-14), expected)
    costs, gramian = Lyapunov(A, discrete).solve(weights, shift=0.0)
    assert_close(costs, expected)
    assert_close(gramian, cost(A.T, np.eye(n), discrete))


def test_doubling_counts_its_terms_and_refuses_a_loop_that_is_not_stable():
    assert finite_sum(np.array([[2.0]]), np.eye(1), 2)[0, 0] == 1 + 4 + 16 + 64
    assert infinite_sum(np.eye(1), np.eye(1), 1e-9) is None
    assert infinite_sum(1.1 * np.eye(1), np.eye(1), 1e-9) is None


def test_care_with_a_cross_weight_matches_scipy():
    A, (W, _) = loop(5, discrete=True)
    B = A[:3, 3:]
    expected = sl.solve_continuous_are(A[:3, :3], B, W[:3, :3], W[3:, 3:], s=W[:3, 3:])
    assert_close(care(A[:3, :3], B, W), expected)


def test_the_chebyshev_tables_match_numpy():
    coefficients = np.random.default_rng(0).normal(size=9)
    polynomial = Chebyshev(coefficients, [0, 1])
    points = np.linspace(0, 1, 7)
    assert_close(chebyshev.value_table(points, 9) @ coefficients, polynomial(points))
    assert_close(chebyshev.slope_table(points, 9) @ coefficients, polynomial.deriv()(points))
    assert_close(chebyshev.integral_table(points, 9) @ coefficients, polynomial.integ(lbnd=0)(points))
    assert_close([chebyshev.at_start(coefficients), chebyshev.at_stop(coefficients)], polynomial(points[::6]))


def test_the_quadratures_have_their_orders():
    assert radau.BUTCHER[-1] @ radau.NODES[1:] ** 14 == pytest.approx(1 / 15, rel=1e-12)
    assert pytest.approx(1 / 14, rel=1e-12) == radau.GAUSS_WEIGHTS @ radau.GAUSS_POINTS**13


def test_a_speed_sensor_misses_the_position():
    seen = row_span(np.eye(3, k=1), np.array([[0, 1.0, 0]]), 1.0, 1.0)
    assert_close(np.abs(complement(seen)), [[1], [0], [0]])


def test_an_exponential_that_is_asked_for_again_is_not_the_callers_changed_copy():
    rotation = np.array([[0.0, -1.0], [1.0, 0.0]])
    for turn in (rotation, rotation, rotation.T):
        found = exponential(turn * np.pi / 2)
        np.testing.assert_allclose(found, turn, atol=1e-14)
        found[:] = 7
