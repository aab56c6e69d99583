"""CMA-ES: a normal distribution that moves towards the best of its own draws, and takes on their shape.

The method and its rates are Hansen's ("The CMA Evolution Strategy: A Tutorial", 2016), with positive
weights only. It needs no more than the order of the points, so jumps and kinks in a figure do no harm.
"""

import math

import numpy as np

from diffgame_cli.linalg import Array

_FLATTEST = 1e-14  # the least ratio of two eigenvalues of the covariance


class EvolutionStrategy:
    """The distribution of x = mean + sigma y, with y from N(0, C). C is (n, n)."""

    def __init__(self, mean: Array, covariance: Array, size: int) -> None:
        self._size = size
        self._mean = mean
        self._sigma = 1.0
        self._adopt(covariance)
        self._sigma_path = np.zeros(len(mean))
        self._shape_path = np.zeros(len(mean))
        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size // 2 + 1))
        self._weights = weights / weights.sum()  # of the better half of a batch
        self._parents = float(1 / np.sum(self._weights**2))  # how many equal ones they are worth

    @property
    def spread(self) -> float:
        """The standard deviation along the longest axis."""
        return self._sigma * float(self._lengths[-1])

    @property
    def axes(self) -> Array:
        """The axes as the columns of an (n, n) matrix, each as long as the standard deviation along it."""
        return np.asarray(self._sigma * self._directions * self._lengths)

    def draw(self, random: np.random.Generator) -> Array:
        """Return a batch (size, n) of draws."""
        normal = random.standard_normal((self._size, len(self._mean)))
        return np.asarray(self._mean + normal @ self.axes.T)

    def learn(self, ranked: Array) -> None:
        """Adapt to a batch (size or more, n), best point first. It may hold points that were not drawn.

        The step to such a point is cut to a length that a draw could have.
        """
        n = len(self._mean)
        steps = (ranked[: len(self._weights)] - self._mean) / self._sigma
        distances = np.linalg.norm(steps @ self._directions / self._lengths, axis=1, keepdims=True)
        longest = math.sqrt(n) + 2 * n / (n + 2)
        steps *= longest / np.maximum(distances, longest)
        step = self._weights @ steps
        self._mean = self._mean + self._sigma * step
        self._learn_sigma(step)
        self._learn_shape(step, steps)

    def _learn_sigma(self, step: Array) -> None:
        """Sigma grows if the recent steps add up to more than random ones would, and else shrinks."""
        n = len(step)
        rate = (self._parents + 2) / (n + self._parents + 5)
        whitened = self._directions @ (self._directions.T @ step / self._lengths)  # C^(-1/2) step
        self._sigma_path = self._extended(self._sigma_path, whitened, rate)
        random_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
        surplus = float(np.linalg.norm(self._sigma_path)) / random_length - 1
        self._sigma *= math.exp(min(1.0, rate / (1 + rate) * surplus))

    def _learn_shape(self, step: Array, steps: Array) -> None:
        """C becomes (1 - c1 - cmu) C + c1 p p' + cmu sum(w y y'), where p is the path of recent steps."""
        n = len(step)
        parents = self._parents
        rate = (4 + parents / n) / (n + 4 + 2 * parents / n)
        self._shape_path = self._extended(self._shape_path, step, rate)
        c1 = 2 / ((n + 1.3) ** 2 + parents)
        cmu = min(1 - c1, 2 * (parents - 2 + 1 / parents) / ((n + 2) ** 2 + parents))
        of_path = np.outer(self._shape_path, self._shape_path)
        of_batch = (steps.T * self._weights) @ steps
        self._adopt((1 - c1 - cmu) * self._covariance + c1 * of_path + cmu * of_batch)

    def _extended(self, path: Array, step: Array, rate: float) -> Array:
        """Return a fading sum of steps, scaled so that random steps leave its variance as it is."""
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._parents) * step

    def _adopt(self, covariance: Array) -> None:
        self._covariance = covariance
        variances, self._directions = np.linalg.eigh(covariance)
        self._lengths = np.sqrt(np.maximum(variances, _FLATTEST * variances[-1]))
