"""Matrices that jump in time, against the exact solution of each constant part."""

from dataclasses import replace

import numpy as np
import pytest
from problems import build
from scipy.integrate import solve_ivp

from diffgame_cli.concepts import Disturbance, NotConvexError, Problem, dispatch, feedback, solve
from diffgame_cli.concepts.checks import CertificateError


def integrator(values, switches=(), horizon=10.0):
    """x' = b v at the cost q x^2 + r v^2, where values(t) is (q, b, r). Switches are listed a hair late."""

    def at(time):
        q, b, r = (np.full((1, 1), float(value)) for value in values(time))
        return build(np.zeros((1, 1)), [b], [q], [r], "continuous", horizon, terminal=0.0)

    return replace(at(0.0), varying=at, switches=tuple(time + 2 * np.spacing(time) for time in switches))


def exact(values, switches, horizon=10.0, gamma=np.inf):
    """P(0). On each part dP/ds = q - c P^2, which a tanh solves."""
    edges = [0.0, *switches, horizon]
    P = 0.0
    for start, stop in zip(edges[-2::-1], edges[:0:-1], strict=True):
        q, b, r = values((start + stop) / 2)
        c = b**2 / r - gamma**-2
        rate = np.sqrt(complex(q * c))
        span = (np.tanh(rate * (stop - start)) / rate).real if rate else stop - start
        P = (P + q * span) / (1 + c * P * span)
    return P


def window(width):
    return lambda t: (1 / width if 5 < t < 5 + width else 0, 1, 1), [5.0, 5 + width]


CASES = {
    "window": window(0.2),
    "nanosecond": window(1e-9),
    "jump": (lambda t: (10 if t < 5 else 1, 1, 1), [5.0]),
    "inputs": (lambda t: (1, 2 if t < 1 else 0.5, 1 if t < 0.5 else 9), [0.5, 1.0]),
    "ends": (lambda t: (1, 1, 1) if 0 < t < 10 else (1e6, 0, 0), []),
    "many": (lambda t: (int(t * 20) % 2, 1, 1), list(np.arange(1, 200) / 20)),
}


@pytest.mark.parametrize("name", CASES)
def test_each_switch_is_an_edge_and_the_value_is_exact(name):
    values, switches = CASES[name]
    game = integrator(values, switches)
    solution = solve(Problem(game))
    assert solution.P.item() == pytest.approx(exact(values, switches), rel=1e-6)
    assert set(game.switches) <= set(solution.gains.edges)


def test_the_gain_jumps_with_the_input_weight():
    gains = solve(Problem(integrator(*CASES["inputs"]))).gains
    assert gains.at(0.5 - 1e-9).item() == pytest.approx(9 * gains.at(0.5 + 1e-9).item(), rel=1e-5)


def test_a_worst_case_design_sees_a_window():
    problem = Problem(integrator(*CASES["window"]), disturbance=Disturbance(np.eye(1), 2.0))
    assert solve(problem).P.item() == pytest.approx(exact(*CASES["window"], gamma=2.0), rel=1e-6)


def test_an_answer_that_stepped_over_a_window_is_refused():
    game = integrator(*CASES["nanosecond"])
    blind = next(feedback.solve(Problem(replace(game, switches=())), None))
    with pytest.raises(CertificateError, match=r"switch.*t = 5"):
        dispatch.certify(Problem(game), blind)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weight", "switches"),
    [
        (lambda t: 1e3 * np.exp(-(((t - 5) / 1e-3) ** 2)), [5 - 20**0.5 * 1e-3, 5 + 20**0.5 * 1e-3]),
        (lambda t: 1 + 1e3 * np.exp(-(((t - 5) / 1e-3) ** 2)), [5 - 20**0.5 * 1e-3, 5 + 20**0.5 * 1e-3]),
        (lambda t: np.exp(-(((t - 5) / 0.05) ** 2)), []),
        (lambda t: 1 + 100 / (1 + ((t - 5) / 1e-3) ** 2), []),
        (lambda t: max(0, 1 - t / 5) ** 10, [5.0]),
        (lambda t: (1 - t / 10) ** 12, []),
    ],
)
def test_smooth_features_are_followed(weight, switches):
    P = [0.0]
    for part in ((10, 5.01), (5.01, 4.99), (4.99, 0)):
        step = (part[0] - part[1]) / 200
        P = solve_ivp(lambda t, P: P**2 - weight(t), part, P, rtol=1e-11, atol=1e-14, max_step=step).y[:, -1]
    game = integrator(lambda t: (weight(t), 1, 1), switches)
    assert solve(Problem(game)).P.item() == pytest.approx(P[0], rel=1e-6)


def test_a_window_without_a_minimum_is_named():
    with pytest.raises(NotConvexError, match=r"t = 5\.05"):
        solve(Problem(integrator(lambda t: (1, 1, -1 if 5 < t < 5.1 else 1), [5.0, 5.1])))
