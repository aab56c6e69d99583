"""A spec's plant for one set of parameter values: the design's, or the true ones."""

import numpy as np
from differential.reference.formulas import Formula, jacobian


class Plant:
    def __init__(self, system, parameters):
        self.states = system["states"]
        self.inputs = system["inputs"]
        self.parameters = parameters
        self.linear = "dynamics" not in system
        self.C = self.matrix(system.get("C", np.zeros((0, len(self.states)))))
        self.D = self.matrix(system.get("D", np.zeros((len(self.C), len(self.inputs)))))
        self.outputs = [f"y{i + 1}" for i in range(len(self.C))]
        point = system.get("operating_point", {})
        self.operating_state = np.array(point.get("state", np.zeros(len(self.states))))
        self.operating_input = np.array(point.get("input", np.zeros(len(self.inputs))))
        if self.linear:
            self.AB = np.hstack([self.matrix(system["A"]), self.matrix(system["B"])])
        else:
            self.dynamics = Formula([system["dynamics"][name] for name in self.states])

    def matrix(self, written):
        return Formula(written)(self.parameters) if isinstance(written, list) else written

    def __call__(self, xu):
        """The rate of the state; for a discrete plant, the next state."""
        if self.linear:
            return self.AB @ xu
        return self.dynamics(dict(zip(self.states + self.inputs, xu, strict=True)) | self.parameters)

    def linearised(self):
        """A and B at the operating point."""
        AB = jacobian(self, np.concatenate([self.operating_state, self.operating_input]))
        return np.split(AB, [len(self.states)], axis=1)

    def rows(self, names):
        """C and D of these states and outputs."""
        n = len(self.states)
        C = np.vstack([np.eye(n), self.C])
        D = np.vstack([np.zeros((n, len(self.inputs))), self.D])
        picked = [(self.states + self.outputs).index(name) for name in names]
        return C[picked], D[picked]
