"""Exported headers, compiled and called as their users would, and seeded specs to try them on."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg as sl

from diffgame_cli import simulate

STRICT = [
    "-std=c99",
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-Wdouble-promotion",
    "-Wconversion",
    "-Wshadow",
]
DT = 0.05
STEPS = 80

_WRAPPER = """
#include "controller.h"
static plant_state s;
void init(void) { plant_init(&s); }
void update(plant_real t, plant_real *y, plant_real *reference, plant_real *u, plant_real *known) {
    if (reference) plant_update_to(&s, t, y, reference, u); else plant_update(&s, t, y, u);
    for (int i = 0; i < PLANT_STATES; i++) known[i] = s.estimate[i];
#if PLANT_INTEGRALS
    for (int i = 0; i < PLANT_INTEGRALS; i++) known[PLANT_STATES + i] = s.integral[i];
#endif
}
int start(plant_real *y, plant_real *u) { return (int)plant_start(&s, y, u); }
int status(void) { return (int)s.status; }
#if PLANT_EXTERNALS
void tell(plant_real *external) { plant_copy(PLANT_EXTERNALS, external, s.external); }
#endif
int sizes[] = {sizeof(plant_real), PLANT_SENSORS, PLANT_INPUTS, PLANT_STATES + PLANT_INTEGRALS};
#ifdef PLANT_MAX_PIVOTS
int pivots(void) { return (int)s.pivots; }
int state_bytes(void) { return (int)sizeof s; }
void set_last_input(plant_real *u) { plant_copy(PLANT_INPUTS, u, s.last_input); }
#endif
#ifdef PLANT_MAX_PERIOD
int late(void) { return (int)s.late; }
#endif
"""


def compiler_errors(source, *flags):
    """What gcc says of a source, which is nothing if it compiles."""
    command = ["gcc", *STRICT, *flags, "-fsyntax-only", "-xc", "-"]
    return subprocess.run(command, input=source, capture_output=True, encoding="utf-8").stderr


class Header:
    """The header of a spec called `plant`. `edit` changes its text first."""

    def __init__(self, edit=str, flags=()):
        folder = Path(tempfile.mkdtemp(dir=".")).resolve()
        (folder / "controller.h").write_text(edit(Path("outputs/plant/controller.h").read_text()))
        (folder / "wrapper.c").write_text(_WRAPPER)
        subprocess.run(["gcc", *STRICT, *flags, "-fPIC", "-c", "wrapper.c"], check=True, cwd=folder)
        subprocess.run(["gcc", "-shared", "wrapper.o", "-lm", "-o", "wrapper.so"], check=True, cwd=folder)
        self.library = ctypes.CDLL(str(folder / "wrapper.so"))
        size, self._sensors, inputs, known = (ctypes.c_int * 4).in_dll(self.library, "sizes")
        self.real = {4: ctypes.c_float, 8: ctypes.c_double}[size]
        self._u = (self.real * inputs)()
        self.known = (self.real * known)()
        self.library.init()

    def __call__(self, time, y, reference=None):
        assert len(y) == self._sensors
        self.library.update(self.real(time), self.array(y), self.array(reference), self._u, self.known)
        return np.array(self._u[:])

    def array(self, values):
        return None if values is None else (self.real * len(values))(*values)


def drawn(seed, time, *features):
    """A plant with three states, two inputs and two outputs, and two objectives."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3)) / 2 - 0.5 * np.eye(3)
    B = rng.normal(size=(3, 2))
    if time == "discrete":
        A, B = np.eye(3) + DT * A, DT * B
    system = {"time": time, "states": list("abc"), "inputs": ["f", "g"], "outputs": ["p", "q"]}
    system |= {"A": A, "B": B, "C": rng.normal(size=(2, 3))} | ({} if time == "continuous" else {"dt": DT})
    objectives = [{"name": f"o{k}", "Q": 1 + k, "R": 0.5} for k in range(2)]
    simulation = {"x0": rng.normal(size=3), "target": rng.normal(size=3), "samples": STEPS + 1}
    spec = {"name": "plant", "system": system, "objectives": objectives, "simulation": simulation}
    length = STEPS if time == "discrete" else STEPS * DT
    if "finite" in features:
        spec["horizon"] = length
    else:
        simulation["duration"] = length
    if "observer" in features:
        spec["observer"] = {"process_noise": 1, "sensor_noise": 0.2, "x0": rng.normal(size=3)}
    if "integral" in features:
        objectives[0]["integral"] = {"p": 4}
        objectives[1]["integral"] = {"q": 2} if "observer" in features else {"b": 2}
    if "limits" in features:
        system["limits"] = {"f": [-0.3, 0.4]}
    if "D" in features:
        system["D"] = 0.3 * rng.normal(size=(2, 2))
    system["M"] = [[1, 1], [1, -1]] if "M" in features else np.eye(2)
    if "error" in features:
        simulation["tracking"] = "error"
    return spec


def close_loop(spec, controller, period=DT, duration=STEPS * DT):
    """Rows of x and of u at each call, for a linear plant whose input is held between them."""
    system, simulation = spec["system"], spec["simulation"]
    A, B, C = (np.array(system[key], float) for key in "ABC")
    n, m = B.shape
    D = system.get("D", np.zeros((len(C), m)))
    if system["time"] != "discrete":
        A, B = np.split(sl.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * period)[:n], [n], axis=1)
    origin = simulation["target"] if simulation.get("tracking") == "error" else np.zeros(n)
    integrated = [name for one in spec["objectives"] for name in one.get("integral", ())]
    outputs = [system["outputs"].index(name) for name in integrated if name in system["outputs"]]
    x, u = np.array(simulation["x0"], float), np.zeros(m)
    rows = []
    for step in range(round(duration / period)):
        y = C @ x + D @ u
        u = controller(step * period, y if "observer" in spec else np.append(x, y[outputs]))
        rows.append(np.append(x, u))
        x = origin + A @ (x - origin) + B @ u
    return np.array(rows)


def simulated(spec, names="abcfg"):
    """Rows of those columns, but for the last instant, at which no input is chosen."""
    trajectory = simulate(spec)["trajectory"]
    return np.array([trajectory[name] for name in names]).T[:-1]


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


STATUSES = ("free", "equilibrium", "fallback", "infeasible", "unsolved", "bad measurement")


class Planning(Header):
    """A constrained header, which notes the status and the pivots of every call."""

    def __init__(self, edit=str, flags=()):
        super().__init__(edit, flags)
        self.statuses, self.pivots = [], []

    def __call__(self, time, y, reference=None):
        u = super().__call__(time, y, reference)
        self.statuses.append(STATUSES[self.library.status()])
        self.pivots.append(self.library.pivots())
        return u


def constrained(seed, *features):
    """`drawn`, with limits on both inputs and the chosen kinds of rule."""
    spec = drawn(seed, "discrete" if seed % 2 else "sampled", *features)
    spec["system"]["limits"] = {"f": [-0.6, 0.8], "g": 1}
    rules = []
    spec["constraints"] = {"lookahead": 12, "rules": rules}
    if "shared" in features:
        rules.append("f + g <= 0.7")
    if "soft" in features:
        rules.append({"rule": "abs(a - b) <= 0.3", "soft": 50})
    if "state" in features:
        rules.append(f"abs(c) <= {abs(spec['simulation']['x0'][2]) + 0.2:.3f}")
    if "rates" in features:
        spec["constraints"]["rates"] = {"g": [-2, 3]}
    if "shares" in features:
        spec["objectives"][1]["share"] = 3
    if "discount" in features:
        spec |= {"discount_factor": 0.95} if seed % 2 else {"discount_rate": 0.5}
    return spec


def quarrelling(seed):
    """Objectives that want quite different things of a lively plant, so that an equilibrium may be lost."""
    rng = np.random.default_rng(seed)
    spec = constrained(seed, "shared")
    spec["system"] |= {"time": "discrete", "A": rng.normal(size=(3, 3)) / 2, "B": rng.normal(size=(3, 2))}
    for objective in spec["objectives"]:
        wanted = rng.normal(size=3)
        objective |= {"Q": np.outer(wanted, wanted) + 0.01 * np.eye(3), "R": 0.01}
    spec["simulation"] |= {"x0": 3 * rng.normal(size=3), "target": [0, 0, 0], "duration": STEPS}
    spec["constraints"]["lookahead"] = 6
    spec["constraints"]["rules"].append("abs(a + b) <= 2")
    return spec
