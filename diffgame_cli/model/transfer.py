"""A state-space model of a transfer function."""

import numpy as np

from diffgame_cli.errors import Mistake
from diffgame_cli.linalg import Array


def realise(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C, D in controller canonical form, as tf2ss of MATLAB and SciPy gives them.

    For (b0 s^n + ... + bn) / (s^n + a1 s^(n-1) + ... + an), the first row of A (n, n) is -[a1 ... an], with
    ones beneath the diagonal. B is the first unit vector, C = [b1 ... bn] - b0 [a1 ... an], and D = b0.
    Common factors stay, as unobservable modes. The source is Kailath, "Linear Systems". Raises Mistake.
    """
    numerator = np.trim_zeros(numerator, "f")
    denominator = np.trim_zeros(denominator, "f")
    order = len(denominator) - 1
    if order < 1:
        raise Mistake("the transfer function has no poles", "Give den a degree of 1 or more.")
    if len(numerator) > len(denominator):
        raise Mistake(
            "the transfer function is improper: num has a higher degree than den",
            "Add a fast pole for each zero too many, and write the highest power first.",
        )
    a = denominator[1:] / denominator[0]
    b = np.pad(numerator, (len(denominator) - len(numerator), 0)) / denominator[0]
    A = np.eye(order, k=-1)
    A[0] -= a
    return A, np.eye(order, 1), (b[1:] - b[0] * a)[None], b[None, :1]
