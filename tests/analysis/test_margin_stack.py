"""Margins of stacks of loops, against a dense grid, against single runs, and against other stacks."""

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.optimize import brentq, minimize_scalar
from support import random_game

from diffgame_cli import compare_lqr, solve
from diffgame_cli.analysis.stability import margin_stack
from diffgame_cli.analysis.stability.margin_stack import stack_margins
from diffgame_cli.linalg import state_space
from diffgame_cli.linalg.state_space import StateSpace, h_infinity_norm

DT = 0.1
both_times = pytest.mark.parametrize("dt", [None, DT])


def random_loops(seed, count, n, m, dt):
    """Stable loops that are not optimal, so every margin can be finite. Every third has only real poles."""
    rng = np.random.default_rng(seed)
    closed = rng.normal(size=(count, n, n))
    closed[::3] += closed[::3].mT
    poles = np.linalg.eigvals(closed)
    room = 10 ** rng.uniform(-1.5, 0, count)
    if dt:
        closed /= (np.abs(poles).max(axis=1) * (1 + room))[:, None, None]
    else:
        closed -= (poles.real.max(axis=1) + room)[:, None, None] * np.eye(n)
    B = rng.normal(size=(count, n, m))
    K = rng.normal(size=(count, m, n)) * 10 ** rng.uniform(-1.5, 0.3, (count, 1, 1))
    return closed + B @ K, B, K


def margins_on_a_grid(A, B, K, index, dt):
    """From the definitions, on the loop L that is open at one input."""
    others = np.arange(len(K)) != index
    poles, modes = np.linalg.eig(A - B[:, others] @ K[others])
    residues = (K[index] @ modes) * np.linalg.solve(modes, B[:, index])

    def L(w):
        points = np.exp(1j * w * dt) if dt else 1j * w
        return (residues / np.subtract.outer(points, poles)).sum(axis=-1)

    grid = np.geomspace(1e-4, np.pi / dt * (1 - 1e-9) if dt else 1e4, 8000)

    def roots(function):
        changes = np.flatnonzero(np.diff(np.sign(function(grid))))
        return np.array([brentq(function, grid[k], grid[k + 1], xtol=1e-15) for k in changes])

    ends = [0, np.pi / dt] if dt else [0]
    factors = -1 / L(np.append(roots(lambda w: L(w).imag), ends)).real
    unit = roots(lambda w: np.abs(L(w)) - 1)
    turns = np.angle(-L(unit))
    delay = 0 if dt and abs(L(np.pi / dt)) >= 1 else min(turns % (2 * np.pi) / unit, default=np.inf)

    def disk(w):
        return 1 / np.abs(1 / (1 + L(w)) - 0.5)

    around = grid[np.clip(disk(grid).argmin() + np.array([-1, 1]), 0, len(grid) - 1)]
    least = minimize_scalar(disk, bounds=around, options={"xatol": 1e-12}).fun
    return (
        max(factors[(factors > 0) & (factors < 1)], default=0),
        min(factors[factors > 1], default=np.inf),
        min(np.degrees(np.abs(turns)), default=np.inf),
        delay,
        min(least, *disk(np.array(ends)), np.inf if dt else 2),
    )


@both_times
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (4, 2), (7, 1)])
def test_the_margins_are_those_of_a_dense_grid(n, m, dt):
    A, B, K = random_loops(n, 12, n, m, dt)
    found = np.array(stack_margins(A, B, K, dt))
    for loop, index in np.ndindex(12, m):
        expected = margins_on_a_grid(A[loop], B[loop], K[loop], index, dt)
        np.testing.assert_allclose(found[:, loop, index], expected, rtol=1e-8)


@both_times
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (4, 2), (9, 3)])
def test_no_bit_depends_on_the_rest_of_the_stack(n, m, dt, monkeypatch):
    loops = random_loops(10 + n, 21, n, m, dt)
    whole = np.array(stack_margins(*loops, dt))
    assert not np.isnan(whole).any()
    for picked in (*np.arange(21)[:, None], np.arange(0, 21, 3), np.arange(21)[::-1], np.arange(63) % 21):
        part = stack_margins(*(matrices[picked] for matrices in loops), dt)
        np.testing.assert_array_equal(part, whole[:, picked])
    np.testing.assert_array_equal(stack_margins(*map(np.asfortranarray, loops), dt), whole)
    for module in (margin_stack, state_space):
        monkeypatch.setattr(module, "STACKED_VALUES", 5 * n**2)
    np.testing.assert_array_equal(stack_margins(*loops, dt), whole)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_they_are_what_a_run_reports(time):
    spec = random_game(1, time)
    spec["simulation"] = {"x0": np.ones(len(spec["system"]["A"])), "duration": 1}
    dt = None
    if time == "discrete":
        dt = spec["system"]["dt"] = DT
    A = np.array(spec["system"]["A"])
    B = np.hstack([one["B"] for one in spec["objectives"]])
    table = stack_margins(A[None], B[None], solve(spec)["K"][None], dt)
    reported = compare_lqr(spec)["controllers"]["nash"]["margins"].values()
    keys = ("gain_margin_lower", "gain_margin_upper", "phase_margin", "delay_margin", "disk_margin")
    for key, found in zip(keys, table, strict=True):
        expected = [np.inf if one[key] is None else one[key] for one in reported]
        np.testing.assert_allclose(found[0], expected, rtol=1e-9)


@both_times
def test_a_bad_loop_has_no_margins_and_spoils_no_other(dt):
    A, B, K = random_loops(0, 9, 3, 2, dt)
    expected = np.array(stack_margins(A, B, K, dt))
    A[1] += 100 * np.eye(3)
    K[4, 0, 0] = np.nan
    B[6] *= 1e200
    K[6] *= 1e200
    expected[:, [1, 4, 6]] = np.nan
    np.testing.assert_array_equal(stack_margins(A, B, K, dt), expected)
    for picked in ([], [1], [4], [6]):
        np.testing.assert_array_equal(stack_margins(A[picked], B[picked], K[picked], dt), expected[:, picked])


def test_an_idle_input_has_no_limits():
    table = stack_margins(-np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.zeros((1, 1, 1)), None)
    assert np.ravel(table).tolist() == [0, np.inf, np.inf, np.inf, 2]


def test_only_the_disk_margins_whose_search_gave_out_are_missing(monkeypatch):
    loops = random_loops(3, 30, 4, 2, None)
    expected = stack_margins(*loops, None)
    monkeypatch.setattr(state_space, "_MOST_LEVELS", 1)
    monkeypatch.setattr(state_space, "_MOST_CLIMBS", 0)
    found = stack_margins(*loops, None)
    is_missing = np.isnan(found.disk)
    assert 0 < is_missing.sum() < is_missing.size
    np.testing.assert_allclose(found.disk[~is_missing], expected.disk[~is_missing], rtol=2e-9)
    np.testing.assert_array_equal(found[:4], expected[:4])


def test_a_peak_that_no_starting_frequency_is_near_is_found():
    """Of five separate resonances, the highest is at 7 rad/s and has the most damping."""
    modes = [(1, 1e-3, 1), (3, 1e-3, 1), (7, 2e-3, 3), (30, 1e-3, 1), (100, 1.5e-3, 1)]
    A = sl.block_diag(*([[0, w], [-w, -2 * damping * w]] for w, damping, _ in modes))
    B = sl.block_diag(*([[0], [w]] for w, _, _ in modes))
    C = sl.block_diag(*([[gain, 0]] for _, _, gain in modes))
    peak = 3 / (2 * 2e-3 * np.sqrt(1 - 2e-3**2))
    assert h_infinity_norm(StateSpace(A, B, C, np.zeros((5, 5)))) == pytest.approx(peak, rel=2e-9)


def test_a_crossing_that_rounding_has_pushed_off_the_axis_still_counts():
    paired = [-0.1 + 2j, 0.1 + 2j, -0.1 - 2j, 0.1 - 2j, -3, 3]
    roots = np.array([[7e-4 + 5j, 7e-4 - 5j, *paired]])
    assert np.flatnonzero(state_space._is_positive_imaginary(roots)).tolist() == [0]


def test_a_gain_of_exactly_one_at_zero_frequency_is_no_crossover():
    """Two like inputs on an integrator: each sees L = k / (s + k), whose size is under 1 at every w > 0."""
    gains = np.random.default_rng(0).uniform(0.1, 0.45, 200)
    K = np.repeat(gains[:, None, None], 2, axis=1)
    for dt in (None, 1.0):
        found = stack_margins(np.full((200, 1, 1), dt or 0.0), np.ones((200, 1, 2)), K, dt)
        assert np.isinf(found.delay).all()
