"""Tables for Radau IIA collocation on [0, 1], of order 2 * DEGREE - 1, and for checking its polynomials.

A polynomial of that degree is given by its values at the NODES: 0, and then the Radau points, which are
the roots of the Legendre polynomials' difference L_DEGREE - L_(DEGREE - 1). The last of them is 1.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

import numpy as np
from numpy.polynomial import legendre

from diffgame_cli.linalg.chebyshev import slope_table, value_table

DEGREE = 8
TERMS = DEGREE + 1

_ROOTS = np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)
NODES = np.r_[0, (_ROOTS + 1) / 2]

# From values at the nodes: to Chebyshev coefficients, and to slopes at the nodes.
TO_CHEBYSHEV = np.linalg.inv(value_table(NODES, TERMS))
TO_SLOPES = slope_table(NODES, TERMS) @ TO_CHEBYSHEV

# The Butcher matrix: from slopes at the Radau points to the changes since 0.
BUTCHER = np.linalg.inv(TO_SLOPES[1:, 1:])

# Gauss-Legendre quadrature on [0, 1]. None of its points is a node, so a check there sees the error of a fit.
_GAUSS_ROOTS, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE - 1)
GAUSS_POINTS = (_GAUSS_ROOTS + 1) / 2
GAUSS_WEIGHTS = _GAUSS_WEIGHTS / 2
GAUSS_VALUES = value_table(GAUSS_POINTS, TERMS)  # from Chebyshev coefficients to values at those points
GAUSS_SLOPES = slope_table(GAUSS_POINTS, TERMS)  # and to slopes
