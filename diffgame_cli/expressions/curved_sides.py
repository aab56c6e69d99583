"""The former name of `nonlinear_inequalities`."""

from diffgame_cli.expressions.inequalities import nonlinear_inequalities

curved_sides = nonlinear_inequalities
