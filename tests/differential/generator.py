"""Seeded random specs that combine the features of a run.

Every expression is also valid Python, and every switch in time is written `t < NUMBER` or the like, so the
reference needs no parser of its own.
"""

from dataclasses import dataclass, field

import numpy as np

import diffgame_cli

SLOWEST_DECAY = 0.2  # per second; a slower design would make the reference's long run too long
ATTEMPTS = 200


@dataclass
class Draw:
    spec: dict
    features: dict = field(default_factory=dict)


def draw(seed, kind=None):
    """The first spec of this seed's stream that has an equilibrium of moderate speed. `kind` is a Builder."""
    random = np.random.default_rng(seed)
    for _ in range(ATTEMPTS):
        builder = (kind or Builder)(random)
        spec = builder.cascade() if random.random() < 0.1 else builder.single_game()
        if spec is not None:
            return Draw(spec, builder.features)
    raise RuntimeError(f"seed {seed} gave no usable spec in {ATTEMPTS} attempts")


def plain(array):
    return np.round(array, 3).tolist()


def combination(coefficients, names):
    return " + ".join(f"({value}) * {name}" for value, name in zip(coefficients, names, strict=True))


class Builder:
    """Builds one spec, a feature at a time, and notes each choice in `features`."""

    def __init__(self, random):
        self.random = random
        self.features = {}
        self.system = {}
        self.simulation = {}
        self.spec = {"system": self.system, "simulation": self.simulation}

    def choose(self, feature, **odds):
        shares = np.array(list(odds.values()), dtype=float)
        self.features[feature] = str(self.random.choice(list(odds), p=shares / shares.sum()))
        return self.features[feature]

    def number(self, low, high):
        return round(float(self.random.uniform(low, high)), 3)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def moment(self, latest=6.0):
        """A time for an event; half of them fall on a sample."""
        return self.pick(self.number(0.3, latest), float(self.random.integers(1, latest)))

    def after(self, moment):
        return f"t {self.pick('>', '>=')} {moment}"

    def weight(self, size):
        root = self.random.normal(size=(size, size))
        return np.round(0.5 * root @ root.T + self.number(0.3, 2) * np.eye(size), 3)

    def single_game(self):
        self.add_plant()
        self.add_objectives(self.add_division())
        self.add_discount()
        gain = self.design()
        if gain is None:
            return None
        self.add_run()
        self.add_target()
        self.add_limits(gain)
        self.add_disturbance()
        self.add_nonlinearity()
        self.add_changes()
        return self.spec

    def add_plant(self):
        time = self.choose("time", continuous=5, discrete=3, exact=2, scaled=1)
        self.discrete = time == "discrete"
        n = self.pick(1, 2, 2, 3, 3)
        m = self.pick(1, 2, min(n, 3))
        self.states = [f"x{i + 1}" for i in range(n)]
        self.inputs = [f"u{i + 1}" for i in range(m)]
        A = self.random.normal(size=(n, n))
        B = self.random.normal(size=(n, m))
        spin = self.random.normal(size=(n, n))
        A += self.pick(0, 0, 2) * (spin - spin.T)
        A -= (np.linalg.eigvals(A).real.max() + self.number(-0.3, 0.8)) * np.eye(n)
        self.dt = self.pick(0.2, 0.25, 0.3, 0.5)
        if self.discrete:
            A = np.linalg.solve(np.eye(n) - A * self.dt / 2, np.eye(n) + A * self.dt / 2)
            B = B * self.dt
            self.system.update(time="discrete", dt=self.dt)
        elif time != "continuous":
            self.system.update(time="sampled", dt=self.dt, sampled_cost=time)
        self.A = np.round(A, 3)
        self.B = np.round(B, 3)
        self.system.update(states=self.states, inputs=self.inputs, A=plain(A), B=plain(B))
        if self.choose("outputs", no=2, yes=1) == "yes":
            self.system["C"] = plain(self.random.normal(size=(self.pick(1, 2), n)))

    def add_division(self):
        """Returns the number of virtual inputs."""
        m = len(self.inputs)
        kind = self.choose("division", none=3, M=2, mixing=1, shared=2, tall_M=1, wide_M=m > 1)
        count = m + {"shared": 1, "tall_M": 1, "wide_M": -1}.get(kind, 0)
        matrix = np.eye(count, m) + 0.4 * self.random.normal(size=(count, m))
        self.division = np.eye(m)
        if kind in ("mixing", "shared"):
            self.system["mixing"] = plain(matrix.T)
            self.division = np.array(self.system["mixing"])
        elif kind != "none":
            self.system["M"] = plain(matrix)
            self.division = np.linalg.pinv(self.system["M"])
        return count

    def add_objectives(self, count):
        n = len(self.states)
        first = int(self.random.integers(1, count + 1))
        sizes = [size for size in (first, count - first) if size]
        objectives = [
            {"name": name, "size": size, "Q": plain(self.weight(n)), "R": plain(self.weight(size))}
            for name, size in zip("ab", sizes, strict=False)
        ]
        if self.choose("cross", no=2, yes=1) == "yes":
            N = np.zeros((n, count))
            N[:, :first] = self.random.uniform(-0.15, 0.15, size=(n, first))
            objectives[0]["N"] = plain(N)
            if len(sizes) == 2:
                objectives[1]["R_others"] = {"a": plain(0.3 * self.weight(first))}
        self.spec["objectives"] = objectives

    def add_discount(self):
        if self.choose("discount", no=3, yes=1) == "no":
            return
        if self.discrete:
            self.spec["discount_factor"] = self.number(0.8, 0.92)
        else:
            self.spec["discount_rate"] = self.number(0.3, 0.8)

    def design(self):
        """The stationary gain, or None if there is none or the loop is very slow or very fast."""
        try:
            solved = diffgame_cli.solve({key: self.spec[key] for key in self.spec if key != "simulation"})
        except diffgame_cli.DiffgameError:
            return None
        poles = solved["poles"] @ [1, 1j]
        decays = -np.log(np.abs(poles) + 1e-3) / self.dt if "dt" in self.system else -poles.real
        usable = decays.min() > SLOWEST_DECAY and np.abs(poles).max() < 15
        return solved["K"] if usable else None

    def span(self, steps):
        """So many periods, as a spec gives a duration."""
        return int(steps) if self.discrete else round(float(steps * self.dt), 6)

    def add_run(self):
        steps = self.random.integers(5, 60)
        self.simulation["x0"] = plain(self.random.normal(size=len(self.states)))
        if self.choose("duration", given=5, default=1) == "given":
            self.simulation["duration"] = self.span(steps)
            if not self.discrete:
                self.simulation["duration"] += self.pick(0, 0.0625)
        if not self.discrete:
            self.simulation["samples"] = self.pick(7, 24, 101)
        self.spec["tolerances"] = {"state": self.pick(1e-2, 1e-3, 1e-5)}
        if self.choose("horizon", infinite=3, finite=1) == "finite":
            horizon = steps + self.pick(0, 1, 10)
            self.spec["horizon"] = horizon = int(horizon) if self.discrete else self.span(horizon)
            if "duration" in self.simulation:
                self.simulation["duration"] = min(self.simulation["duration"], horizon)
            for objective in self.spec["objectives"]:
                objective["Qf"] = plain(self.pick(0, 1, 3) * self.weight(len(self.states)))

    def holdable_state(self):
        n = len(self.states)
        drift = self.A - np.eye(n) if self.discrete else self.A
        push = self.B @ self.division @ self.random.normal(size=self.division.shape[1])
        state = np.linalg.lstsq(drift, -push)[0]
        return state / max(np.linalg.norm(state), 1e-9)

    def add_target(self):
        smooth = not self.discrete
        kind = self.choose(
            "target", zero=4, holdable=3, any=2, stepping=3, error=1, integrator=1.5, filtered=smooth
        )
        direction = self.holdable_state().tolist()
        anywhere = plain(self.random.normal(size=len(self.states)))
        if kind == "holdable":
            self.simulation["target"] = direction
        elif kind == "any":
            self.simulation["target"] = anywhere
        elif kind == "error":
            self.simulation.update(target=anywhere, tracking="error")
        elif kind != "zero":
            level = f"{self.number(-2, 2)} if {self.after(self.moment())} else {self.pick(0, 0.5)}"
            if kind == "filtered":
                level = {"lowpass": level, "cutoff": self.number(1, 4)}
            if kind == "integrator":
                shortfall = f"1 - ({combination(direction, self.states)})"
                level = {"integrate": f"{self.number(0.2, 0.6)} * ({shortfall})", "initial": 0.5}
            self.spec["signals"] = {"level": level}
            self.simulation["target"] = [f"({entry}) * level" for entry in direction]

    def add_limits(self, gain):
        kind = self.choose("limits", none=4, binding=3, one_sided=1, idle=1)
        index = self.random.integers(len(self.inputs))
        first_command = abs(gain[index] @ self.simulation["x0"])
        size = round(float(self.number(0.3, 0.9) * first_command + 0.05), 3)
        bounds = {"binding": self.pick(size, [-size, 2 * size]), "one_sided": [0, "inf"], "idle": 500}
        if kind != "none":
            self.system["limits"] = {self.inputs[index]: bounds[kind]}

    def add_disturbance(self):
        kind = self.choose(
            "disturbance",
            none=6,
            constant=1,
            step=1.5,
            pulse=2,
            sinusoid=0.7,
            of_state=1,
            of_filter=0 if self.discrete else 0.7,
        )
        size = self.number(-0.6, 0.6)
        start = self.moment(latest=12)
        end = round(start + self.pick(0.01, 0.1, 0.6), 3)
        state = self.pick(*self.states)
        expressions = {
            "constant": size,
            "step": f"{size} if {self.after(start)} else 0",
            "pulse": f"{round(10 * size, 3)} if {self.after(start)} and t < {end} else 0",
            "sinusoid": f"{size} * sin({self.number(0.5, 4)} * t)",
            "of_state": f"{size / 4} * {state}",
            "of_filter": f"{size / 2} * slope",
        }
        if kind == "of_filter":
            self.spec.setdefault("signals", {})["slope"] = {"derivative": state, "cutoff": self.number(1, 5)}
        if kind != "none":
            self.system["disturbances"] = {self.pick(*self.inputs, *self.states): expressions[kind]}

    def add_nonlinearity(self):
        """Adds a term that has no slope at the origin, so that the design stays the same."""
        # The first state switches the last one's rate, so the motion crosses the switch and does not slide.
        can_switch = len(self.states) > 1 and "dt" not in self.system
        kind = self.choose("dynamics", linear=7, smooth=1.5, kink=1, switch=1.5 * can_switch)
        if kind == "linear":
            return
        size = self.number(-0.5, 0.5) * (self.dt if self.discrete else 1)
        edge = self.number(0.2, 0.7)
        terms = {
            "smooth": f"({size}) * (1 - cos(x1))",
            "kink": f"({size}) * max(abs(x1) - {edge}, 0)",
            "switch": f"({size} if x1 > {edge} else 0)",
        }
        rows = np.hstack([self.system.pop("A"), self.system.pop("B")])
        rates = [combination(row, self.states + self.inputs) for row in rows]
        rates[-1] += f" + {terms[kind]}"
        self.system["dynamics"] = dict(zip(self.states, rates, strict=True))

    def add_changes(self):
        """Weights that change: foreseen over a finite horizon, or met by `update`."""
        if "horizon" in self.spec:
            kind = self.choose("weights", constant=2, varying=1, switching=1)
        elif self.choose("update", no=4, gains=1, held=1) != "no":
            self.dt = self.dt if "dt" in self.system else self.pick(0.1, 0.2, 0.25)
            hold = self.features["update"] == "held"
            self.spec["update"] = {"period": self.span(self.pick(1, 2)), "hold_input": hold}
            kind = self.choose("weights", constant=1, switching=1, scheduled=1)
        else:
            return
        factors = {
            "varying": f"1.5 + sin({self.number(0.3, 2)} * t)",
            "switching": f"4 if {self.after(self.moment())} else 1",
            "scheduled": f"4 if abs(x1) > {self.number(0.2, 0.7)} else 1",
        }
        if kind != "constant":
            objective = self.spec["objectives"][0]
            objective["Q"] = [[f"({entry}) * ({factors[kind]})" for entry in row] for row in objective["Q"]]

    def cascade(self):
        """A position loop around a speed loop."""
        self.discrete = False
        self.states = ["x1", "x2"]
        self.inputs = ["u1"]
        friction = self.number(0, 1)
        spring = self.pick("0", f"{self.number(0.2, 1)} * sin(x1)")
        dynamics = {"x1": "x2", "x2": f"u1 - {friction} * x2 - {spring}"}
        self.system.update(states=self.states, inputs=self.inputs, dynamics=dynamics)
        goal = self.pick(0, 1, f"1 if {self.after(self.moment())} else 0.5")
        outer = {
            "name": "outer",
            "system": {"states": ["x1"], "inputs": ["wanted"], "A": [[0]], "B": [[1]]},
            "objectives": [{"name": "a", "size": 1, "Q": [[self.number(0.5, 4)]], "R": [[1]]}],
            "target": [goal],
        }
        inner = {
            "name": "inner",
            "system": {"states": ["x2"], "inputs": ["u1"], "A": [[-friction]], "B": [[1]]},
            "objectives": [{"name": "b", "size": 1, "Q": [[self.number(4, 40)]], "R": [[1]]}],
            "target": ["wanted"],
        }
        holds = self.choose("cascade", continuous=1, outer_held=1, both_held=1)
        if holds != "continuous":
            outer["update"] = {"period": self.pick(0.25, 0.5), "hold_input": True}
        if holds == "both_held":
            inner["update"] = {"period": self.pick(0.125, 0.25), "hold_input": True}
        self.spec.update(games=[outer, inner], tolerances={"state": 1e-3})
        self.simulation.update(x0=plain(self.random.normal(size=2)), duration=self.number(2, 14), samples=41)
        self.add_limits(np.array([[4.0, 3.0]]))
        self.add_disturbance()
        return self.spec
