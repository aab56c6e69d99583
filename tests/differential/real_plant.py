"""Random specs with an observer or integral action, among all the features of `generator`."""

import numpy as np
from differential.generator import SLOWEST_DECAY, Builder, plain

import diffgame_cli


class RealPlantBuilder(Builder):
    def single_game(self):
        if super().single_game() is None:
            return None
        if "update" in self.spec:
            self.spec["update"]["hold_input"] = False  # it is refused with these features
            self.features["update"] = "gains"
        disturbances = self.system.get("disturbances", {})
        if "D" in self.system and set(disturbances) & set(self.inputs):  # so is a load that D passes on
            self.system["disturbances"] = {self.states[-1]: disturbances.popitem()[1]}
        self.add_operating_point()
        self.add_true_plant()
        return self.spec

    def add_plant(self):
        super().add_plant()
        self.outputs = []
        self.system.pop("C", None)
        kind = self.choose("outputs", no=1, yes=2, D=2)
        if kind != "no":
            self.outputs = ["y1", "y2"][: self.pick(1, 2)]
            self.system["C"] = plain(self.random.normal(size=(len(self.outputs), len(self.states))))
        if kind == "D":
            self.system["D"] = plain(0.3 * self.random.normal(size=(len(self.outputs), len(self.inputs))))

    def some(self, names, most):
        count = self.random.integers(1, min(most, len(names)) + 1)
        return self.random.choice(names, size=count, replace=False).tolist()

    def add_objectives(self, count):
        super().add_objectives(count)
        observer = self.choose("observer", none=1, kalman=1.2, poles=1)
        if observer != "none":
            self.add_observer(observer)
        if self.choose("integral", no=observer != "none", yes=1.5) == "yes":
            for name in self.some(self.states + self.outputs, min(count, len(self.inputs))):
                for index in self.some(range(len(self.spec["objectives"])), 2):
                    self.spec["objectives"][index].setdefault("integral", {})[name] = self.number(0.5, 4)
            self.add_anti_windup(self.spec)

    def add_anti_windup(self, section):
        kind = self.choose("anti_windup", default=2, given=2, off=1)
        if kind != "default":
            section["anti_windup"] = self.number(0.2, 2) if kind == "given" else "none"

    def add_observer(self, kind):
        n = len(self.states)
        observer = self.spec["observer"] = {}
        if not self.outputs or self.pick(True, False):
            observer["measures"] = self.some(self.states + self.outputs, 2)
        if self.pick(True, False):
            observer["x0"] = plain(self.random.normal(size=n))
        if kind == "kalman":
            sensors = len(observer.get("measures", self.outputs))
            observer.update(process_noise=plain(self.weight(n)), sensor_noise=plain(self.weight(sensors) / 4))
            return
        poles = -self.random.uniform(0.8, 4, size=n).astype(complex)
        if n > 1 and self.pick(True, False):
            poles[:2] = poles[0] + np.array([1j, -1j]) * self.number(0.5, 2)
        poles = np.exp(poles * self.dt) if self.discrete else poles
        observer["poles"] = plain(np.column_stack([poles.real, poles.imag]))

    def design(self):
        """Also None for an observer that is very slow, or whose gain is very high."""
        gain = super().design()
        if gain is None:
            return None
        if "observer" in self.spec:
            solved = diffgame_cli.solve({key: self.spec[key] for key in self.spec if key != "simulation"})
            poles = np.array(solved["observer"]["poles"]) @ [1, 1j]
            decays = -np.log(np.abs(poles) + 1e-3) / self.dt if "dt" in self.system else -poles.real
            if decays.min() < SLOWEST_DECAY or np.abs(solved["observer"]["L"]).max() > 15:
                return None
        return gain[:, : len(self.states)]

    def add_limits(self, gain):
        """More of them bind than elsewhere, for the anti-windup."""
        super().add_limits(gain)
        if "limits" not in self.system:
            super().add_limits(gain)

    def add_operating_point(self):
        """Moves a nonlinear plant's rest away from the origin."""
        if "dynamics" not in self.system or self.choose("operating_point", no=1, yes=1) == "no":
            return
        state = plain(0.2 * self.random.normal(size=len(self.states)))
        inputs = plain(0.1 * self.random.normal(size=len(self.inputs)))
        self.system["operating_point"] = {"state": state, "input": inputs}
        self.simulation.setdefault("target", state)
        for own, rest in zip(self.states, state, strict=True):
            rate = self.system["dynamics"][own]
            for name, value in zip(self.states + self.inputs, state + inputs, strict=True):
                rate = rate.replace(name, f"({name} - ({value}))")
            self.system["dynamics"][own] = f"{rate} + ({rest})" if self.discrete else rate

    def add_true_plant(self):
        kind = self.choose("true_plant", no=3, actuator=1, sensor=1.5 * bool(self.outputs))
        if kind == "no":
            return
        self.spec["parameters"] = {"scale": 1}
        self.simulation["parameters"] = {"scale": self.number(0.75, 1.25)}
        scaled = {"actuator": ["B"], "sensor": self.pick(["C"], ["C", "D"])}[kind]
        for key in set(scaled) & set(self.system):
            self.system[key] = [[f"({entry}) * scale" for entry in row] for row in self.system[key]]
        if kind == "actuator" and "dynamics" in self.system:
            dynamics = self.system["dynamics"]
            dynamics.update({name: rate.replace("u1", "(scale * u1)") for name, rate in dynamics.items()})

    def cascade(self):
        """A loop that would hold its input is sampled instead, which allows it an integral."""
        spec = super().cascade()
        kind = self.choose("integral", outer=1, inner=1, both=1)
        for game in spec["games"]:
            if kind in (game["name"], "both"):
                if "update" in game:
                    game["system"].update(time="sampled", dt=game.pop("update")["period"])
                game["objectives"][0]["integral"] = {game["system"]["states"][0]: self.number(0.3, 3)}
                self.add_anti_windup(game)
        return spec
