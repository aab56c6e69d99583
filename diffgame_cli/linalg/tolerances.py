"""Tolerances that several algorithms share. An algorithm's own are at the top of its module."""

import sys

EPS = sys.float_info.epsilon

# Added to a denominator so that 0 / 0 is 0. It is too small to change any other quotient.
TINY = 1e-290

# Values beyond this count as overflowed, since a norm squares and sums them.
HUGE = 1e140

# A singular value this small, relative to its matrix, is rounding error from a few orthogonal transforms.
RANK = 1e-11

# Rounding moves a pole of multiplicity k by EPS^(1/k), relative to the matrix's norm. This covers k = 5.
REPEATED_POLE = 1e-3

# The same for a double pole, the usual kind on the stability boundary.
DOUBLE_POLE = 1e-7
