"""The state over one stretch of time as a Chebyshev series, from SUNDIALS' CVODES through CasADi.

For a stretch from t0 of length h, CVODES integrates the scaled change y = (x - x0) / unit over s in [0, 1]:

    dy/ds = h f(t0 + h s, x0 + unit y) / unit,    y(0) = 0

One integrator then serves every stretch, and its relative tolerance applies to the motion itself, however
far from zero the state rests. Adams methods are tried first, and BDF takes over once the loop proves stiff.
"""

from typing import Any

import casadi
import numpy as np

from diffgame_cli.expressions.symbols import FastCall, finite_or
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.interpolation import lobatto_nodes
from diffgame_cli.simulation.flows.compiled import CompiledLoop
from diffgame_cli.simulation.flows.motion import DEGREE, StateSeries, fitted_motion

_TOLERANCE = 1e-9  # of each of CVODES' steps, beside the motion within the stretch
# A loop is stiff if the Adams methods take more steps than the motion itself calls for.
_STEPS_PER_STRETCH = 150
_STEPS_PER_TERM = 20
# The most steps between two nodes.
_ADAMS_STEPS = 80
_BDF_STEPS = 3000


class Integrator:
    """CVODES for one compiled loop. It must be made with interrupts deferred."""

    def __init__(self, loop: CompiledLoop) -> None:
        size = loop.state.numel()
        fraction = loop.kind.sym("fraction")
        change = loop.kind.sym("change", size)
        time, span = loop.kind.sym("time"), loop.kind.sym("span")
        start, unit = loop.kind.sym("start", size), loop.kind.sym("unit", size)
        function = casadi.Function("rates", [loop.time, loop.state, loop.numbers, loop.modes], [loop.rates])
        rates = function(time + span * fraction, start + unit * change, loop.numbers, loop.modes)
        self._equations = {
            "t": fraction,
            "x": change,
            "p": casadi.vertcat(time, span, start, unit, loop.numbers, loop.modes),
            "ode": casadi.densify(span * rates / unit),
        }
        self._kind = loop.kind
        self.stiff_steps = 0  # that BDF has taken, which can be thousands for one stretch
        self._is_stiff = False
        self._solve = self._built()

    def motion(
        self, time: float, span: float, start: Array, accuracy: Array, numbers: Array, modes: Array
    ) -> StateSeries | None:
        """Return the motion, or None if CVODES cannot finish.

        `accuracy` is each state's absolute tolerance.
        """
        unit = accuracy / _TOLERANCE
        parameters = np.concatenate(((time, span), start, unit, numbers, modes))
        try:
            with deferred():
                scaled = self._solve(0.0, 0.0, parameters)[0]
        except RuntimeError:
            if self._is_stiff:
                self.stiff_steps += _BDF_STEPS
                return None
            self._turn_stiff()
            return self.motion(time, span, start, accuracy, numbers, modes)
        motion = fitted_motion(time, span, start, scaled * unit, accuracy)
        if self._is_stiff:
            self.stiff_steps += self._solve.stats()["nsteps"]
        elif motion:
            called_for = _STEPS_PER_STRETCH + _STEPS_PER_TERM * motion.degree
            if self._solve.stats()["nsteps"] > called_for:
                self._turn_stiff()
        return motion

    @deferred()
    def _turn_stiff(self) -> None:
        self._is_stiff = True
        self._solve = self._built()

    def _built(self) -> FastCall:
        options: dict[str, Any] = {
            "abstol": _TOLERANCE,
            "reltol": _TOLERANCE,
            "max_step_size": 2 / DEGREE,
            "max_num_steps": _BDF_STEPS if self._is_stiff else _ADAMS_STEPS,
            "show_eval_warnings": False,
            "disable_internal_warnings": True,
            "cache": {"jacF": self._jacobian()},
        }
        if not self._is_stiff:
            options["linear_multistep_method"] = "adams"
            options["nonlinear_solver_iteration"] = "functional"
        nodes = lobatto_nodes(DEGREE)[1:].tolist()
        return FastCall(casadi.integrator("stretch", "cvodes", self._equations, 0.0, nodes, options))

    def _jacobian(self) -> Any:
        """Return the function that CasADi would otherwise make for itself, under the same names.

        Ours has 0 for entries such as the slope of sqrt(0), since Newton's iteration needs only a guess.
        The Adams methods never call it, and so get one that costs nothing to make.
        """
        t, x, p, ode = self._equations.values()
        kind = self._kind
        size = x.numel()
        slopes = kind.eye(size)
        if self._is_stiff:
            slopes = casadi.jacobian(ode, x)
            slopes = casadi.project(finite_or(slopes, 0), slopes.sparsity())
        return casadi.Function(
            "jacF",
            [t, x, kind.sym("z", 0), p, kind.sym("u", 0)],
            [slopes, kind(0, size), kind(size, 0), kind(0, 0)],
            ["t", "x", "z", "p", "u"],
            ["jac_ode_x", "jac_alg_x", "jac_ode_z", "jac_alg_z"],
        )
