"""A loose sample time makes a model discrete only if its matrices look sampled.

`python tests/formats/test_sample_times.py COUNT` prints how often that is judged wrongly.
"""

import sys

import control
import numpy as np
import pytest
import scipy.linalg as sl
import scipy.signal
from model_files import mat, saved, workbook
from support import fails, write

from diffgame_cli import solve
from diffgame_cli.formats.contents import Labelled
from diffgame_cli.formats.models import StoredModel
from diffgame_cli.spec import Spec, build_study


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def network(rng, n):
    links = np.triu(rng.uniform(0.1, 1, (n, n)), 1)
    return np.diag((links + links.T).sum(axis=1) + rng.uniform(0.1, 1, n)) - links - links.T


def thermal(rng):
    n = rng.integers(1, 7)
    return -network(rng, n) / spread(rng, 10, 1e4, (n, 1))


def mechanical(rng, sign=1):
    n = rng.integers(1, 4)
    stiffness = sign * network(rng, n) * spread(rng, 0.1, 1000)
    damping = network(rng, n) * rng.choice([0, 0.01, 0.1, 1])
    return np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -damping]])


def integrators(rng):
    n = rng.integers(1, 5)
    return np.eye(n, k=1) - np.diag([0] * (n - 1) + [rng.choice([0, spread(rng, 0.01, 100)])])


def companion(rng):
    plant = (thermal, mechanical, integrators)[rng.integers(3)](rng)
    return sl.companion(np.poly(plant))


def delayed(rng):
    """A lag after Pade's approximation, of the second order, to a delay."""
    lag, delay = spread(rng, 0.1, 1000), spread(rng, 0.05, 1)
    return sl.companion(np.polymul([lag, 1], [(lag * delay) ** 2 / 12, lag * delay / 2, 1]))


def gaussian(rng):
    n = rng.integers(1, 7)
    return rng.normal(size=(n, n))


PHYSICAL = {
    "thermal": thermal,
    "mechanical": mechanical,
    "inverted": lambda rng: mechanical(rng, -1),
    "integrators": integrators,
    "delayed": delayed,
    "companion": companion,
}
FAMILIES = PHYSICAL | {"gaussian": gaussian}


def sampled(rng, family, A, steps):
    """With a period of `steps` time constants: of the fastest mode, or of the slowest among lags."""
    rates = np.abs(np.linalg.eigvals(A))
    rate = rates.min() if family in ("thermal", "delayed") else rates.max()
    A = sl.expm(A * spread(rng, *steps) / (rate or 1))
    if family == "delayed":  # and up to 20 samples more
        A = sl.block_diag(A, np.eye(rng.integers(1, 21), k=1))
        A[0, 3] = 1
    if family == "companion":  # identified with up to four poles too many, which fit the noise
        extra = [rng.uniform(0, 0.9) * np.exp(1j * rng.uniform(0, np.pi)) for _ in range(rng.integers(3))]
        A = scipy.signal.tf2ss(1, np.poly([*np.linalg.eigvals(A), *extra, *np.conj(extra)]).real)[0]
    return A


def looks_sampled(A):
    return StoredModel({"A": Labelled(A)}).looks_sampled


def misjudged(family, count):
    """Count the wrong verdicts on continuous plants, on finely sampled ones and on coarsely sampled ones."""
    rng = np.random.default_rng(1)
    counts = np.zeros(3, int)
    for _ in range(count):
        A = FAMILIES[family](rng)
        fine, coarse = (sampled(rng, family, A, steps) for steps in ((0.005, 0.5), (0.5, 2)))
        counts += looks_sampled(A), not looks_sampled(fine), not looks_sampled(coarse)
    return counts.tolist()


@pytest.mark.parametrize("family", PHYSICAL)
def test_no_physical_plant_is_taken_for_sampled_and_few_sampled_ones_are_doubted(family):
    taken, doubted, _ = misjudged(family, 100)
    assert taken == 0
    assert doubted <= (10 if family == "companion" else 0)


B = np.array([[0.005], [0.1]])
FORMS = {
    "script": lambda A: f"ts = 0.1; A = {matlab(A)}; B = {matlab(B)};".encode(),
    "struct": lambda A: f"p.Ts = 0.1; p.A = {matlab(A)}; p.B = {matlab(B)};".encode(),
    "two names": lambda A: f"Ts = 0.1; ts = 4; dt = 1e-3; A = {matlab(A)}; B = {matlab(B)};".encode(),
    "MAT-file": lambda A: mat({"A": A, "B": B, "Ts": 0.1}),
    "NumPy": lambda A: saved(np.savez, A=A, B=B, dt=0.1),
    "workbook": lambda A: workbook(A=A.tolist(), B=B.tolist(), Ts=[[0.1]]),
}


def matlab(matrix):
    return str(matrix.tolist()).replace("], [", "]; [")


@pytest.mark.parametrize("form", FORMS)
def test_a_loose_sample_time_is_taken_or_asked_about_and_the_spec_settles_it(tmp_path, form):
    def check(A, design, **time):
        (tmp_path / "plant.m").write_bytes(FORMS[form](A))
        spec = {"system": {"model": "plant.m", **time}, "objectives": [{"Q": 1, "R": 1}]}
        path = write(tmp_path / "spec.json", spec)
        found, plant = solve(path), build_study(Spec.read(path)).scenario.plant
        assert found["K"] == pytest.approx(design(A, B, np.eye(2), 1)[0])
        assert plant.dt == (0.1 if design is control.dlqr else None)
        assert len(found["warnings"]) == (not time and form != "struct")

    continuous, discrete = np.array([[0, 1], [0, -0.2]]), np.array([[1, 0.1], [0, 0.98]])
    check(discrete, control.dlqr)
    with fails("invalid", "system.model: plant.m", "0.1", "system.time"):
        check(continuous, control.lqr)
    for A in (continuous, discrete):
        check(A, control.lqr, time="continuous")
        check(A, control.dlqr, time="discrete")


def test_the_poles_are_those_with_the_mass_matrix():
    def verdict(A, E):
        return StoredModel({"A": Labelled(np.array(A)), "E": Labelled(np.array(E))}).looks_sampled

    assert verdict([[90.0]], [[100.0]])
    assert not verdict([[0.9]], [[-1.0]])
    assert not verdict([[0.9]], [[0.0]])


if __name__ == "__main__":
    print(
        "family: continuous but taken for sampled, finely sampled but doubted, coarsely sampled but doubted"
    )
    for name in FAMILIES:
        print(f"{name}:", *misjudged(name, int(sys.argv[1])))
