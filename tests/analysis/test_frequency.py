"""Margins and H-infinity norms of plain state-space systems, against closed forms and fine grids."""

import numpy as np
import pytest
from scipy.signal import tf2ss
from support import lqr

from diffgame_cli.analysis.stability.frequency import StateSpace, h_infinity_norm, input_loops


def system(numerator, denominator, discrete=False):
    return StateSpace(*tf2ss(numerator, denominator), discrete)


def loop_margins(loop, dt=None):
    loops = input_loops(loop, dt=dt)
    return loops and [one.margins for one in loops]


def test_three_equal_lags():
    """4 / (s + 1)^3 is -1/2 at w^2 = 3, and has unit gain where 1 + w^2 = 4^(2/3)."""
    (margins,) = loop_margins(system([4], [1, 3, 3, 1]))
    crossover = np.sqrt(4 ** (2 / 3) - 1)
    assert margins.lower_gain == 0
    assert margins.upper_gain == pytest.approx(2)
    assert margins.phase == pytest.approx(180 - 3 * np.degrees(np.arctan(crossover)))


def test_an_unstable_plant_needs_a_least_gain():
    (margins,) = loop_margins(system([2], [1, -1]))
    assert margins.lower_gain == pytest.approx(0.5)
    assert margins.upper_gain is None
    assert margins.phase == pytest.approx(60)


def test_a_discrete_integrator():
    """The pole is at 1 - g / 2, and |L| = 1 where sin(w / 2) = 1 / 4."""
    (margins,) = loop_margins(system([0.5], [1, -1], discrete=True))
    assert margins.upper_gain == pytest.approx(4)
    assert margins.phase == pytest.approx(90 - np.degrees(np.arcsin(0.25)))


def test_a_loop_with_feedthrough():
    """The pole of 1 + g (2 - s) / (4 s + 4) goes through infinity at g = 4, and |L| never reaches 1."""
    (margins,) = loop_margins(system([-1, 2], [4, 4]))
    assert margins.upper_gain == pytest.approx(4)
    assert margins.phase is None


def test_the_delay_and_disk_margins_of_integrators():
    """S - 1/2 of 4 / s is an all-pass. That of 0.5 / (z - 1) peaks at z = -1, where S = 4/3."""
    (margins,) = loop_margins(system([4], [1, 0]))
    assert (margins.delay, margins.disk) == pytest.approx((np.pi / 8, 2))
    (margins,) = loop_margins(system([0.5], [1, -1], discrete=True), dt=0.1)
    angle = 2 * np.arcsin(0.25)
    assert (margins.delay, margins.disk) == pytest.approx((0.1 * (np.pi - angle) / 2 / angle, 1.2))


def test_the_delay_margin_need_not_be_at_the_phase_margins_crossover():
    """-0.9 / (s^2 + 0.1 s + 1) has unit gain on both sides of its resonance, and is near -1 at the first."""
    (margins,) = loop_margins(system([-0.9], [1, 0.1, 1]))
    low, high = np.sqrt(np.sort(np.roots([1, 0.01 - 2, 1 - 0.81])))
    assert margins.phase == pytest.approx(np.degrees(np.arctan2(0.1 * low, 1 - low**2)))
    assert margins.delay == pytest.approx((2 * np.pi - np.arctan2(0.1 * high, 1 - high**2)) / high)


def test_a_small_loop_takes_any_delay_and_one_that_never_rolls_off_takes_none():
    assert loop_margins(system([0.5], [1, 1]))[0].delay is None
    assert loop_margins(system([2, 1], [1, 3]))[0].delay == 0
    assert loop_margins(system([-1.5], [1, 1.5], discrete=True))[0].delay == 0
    assert np.abs(np.roots([1, 1.5, -1.5])).max() > 1  # the last, delayed by one sample


def test_what_is_unstable_has_no_margins_and_no_norm():
    assert loop_margins(system([9], [1, 3, 3, 1])) is None
    assert h_infinity_norm(system([1], [1, -1])) is None


@pytest.mark.parametrize("damping", [0.3, 1e-2, 1e-5])
def test_the_peak_of_a_resonance(damping):
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert h_infinity_norm(system([1], [1, 2 * damping, 1])) == pytest.approx(peak, rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_discrete_norm_is_the_highest_gain_on_the_unit_circle(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    B = rng.normal(size=(4, 2))
    C = rng.normal(size=(3, 4))
    D = rng.normal(size=(3, 2))
    circle = np.exp(1j * np.linspace(0, np.pi, 4001))[:, None, None]
    responses = C @ np.linalg.inv(circle * np.eye(4) - A) @ B + D
    highest = np.linalg.norm(responses, 2, axis=(1, 2)).max()
    assert h_infinity_norm(StateSpace(A, B, C, D, discrete=True)) == pytest.approx(highest, rel=1e-5)


def test_a_slow_peak_just_above_the_feedthrough_is_found():
    """The gain tends to 1/2 at high frequencies, and is under that at the frequencies of the poles."""
    rng = np.random.default_rng(610)
    n = rng.integers(1, 7)
    m = rng.integers(1, 3)
    A = rng.normal(size=(n, n)) * 10 ** rng.uniform(-2, 2)
    B = rng.normal(size=(n, m))
    A = A - A.T - 1e-3 * np.eye(n)
    Q = np.diag(10 ** rng.uniform(-3, 3, n))
    K, _ = lqr(A, B, Q, np.eye(m) * 10 ** rng.uniform(-3, 3))
    for loop in input_loops(StateSpace(A, B, K, np.zeros((m, m)))):
        highest = max(abs(0.5 - loop.T.response(w)[0, 0]) for w in np.geomspace(1e-2, 1, 500))
        assert 1 / loop.disk_margin >= highest * (1 - 1e-6)
