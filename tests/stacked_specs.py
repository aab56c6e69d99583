"""Seeded specs with every key that a stack may use, and jobs that sweep them."""

import json
import math

import numpy as np

from diffgame_cli.spec import Spec
from diffgame_cli.sweeps.envelope import Envelope
from diffgame_cli.sweeps.plan import SweepRequest, plan_sweep
from diffgame_cli.sweeps.worker import run_chunk


def drawn_spec(seed):
    """Its parameters a, b and q reach the plant, the weights and the run."""
    rng = np.random.default_rng(seed)

    def sometimes(share=0.3):
        return rng.random() < share

    def formulas(matrix, factor):
        return [
            [f"{entry!r} * {factor}" if sometimes(0.5) else entry for entry in row] for row in matrix.tolist()
        ]

    def weight(size):
        root = rng.normal(size=(size, size))
        return root @ root.T + 0.5 * np.eye(size)

    n = int(rng.choice([1, 2, 3, 4, 5, 10]))
    sizes = rng.integers(1, 3, size=rng.integers(1, 4)).tolist()
    m = sum(sizes)
    inputs = m - 1 if m > 1 and sometimes(0.2) else m
    is_discrete = sometimes(0.4)
    A = rng.normal(size=(n, n)) / np.sqrt(n) * (0.8 if is_discrete else 1.0)
    system = {"A": formulas(A, "a"), "B": formulas(rng.normal(size=(n, inputs)), "gain")}
    if is_discrete:
        system |= {"time": "discrete", "dt": 0.1}
    if inputs < m:
        system["mixing"] = formulas(rng.normal(size=(inputs, m)), "b")
    elif sometimes():
        system["M"] = formulas(np.eye(m) + 0.3 * rng.normal(size=(m, m)), "b")
    if sometimes(0.2):
        system["E"] = {"diag": ["b", *[1] * (n - 1)]}
    if sometimes():
        system["C"] = formulas(rng.normal(size=(2, n)), "b")
    objectives = []
    for index, size in enumerate(sizes):
        Q = [[f"{entry!r} * q" for entry in row] for row in weight(n).tolist()]
        objective = {
            "name": f"p{index}",
            "size": size,
            "Q": Q if sometimes(0.5) else weight(n),
            "R": weight(size),
        }
        if sometimes(0.2):
            objective["N"] = formulas(0.02 * rng.normal(size=(n, m)), "b")
            objective["R_joint"] = weight(m)
            del objective["R"]
        elif index and sometimes():
            objective["R_others"] = {"p0": "q / 10"}
        if "C" in system and sometimes(0.5):
            objective["Qy"] = {"diag": ["q", 1]}
        if sometimes(0.2):
            objective["Qf"] = "q"
        objectives.append(objective)
    simulation = {"x0": [f"{entry!r} * b" if sometimes(0.7) else 0 for entry in rng.normal(size=n).tolist()]}
    if sometimes(0.4):
        simulation["target"] = [f"{entry!r} * a" for entry in rng.normal(size=n).tolist()]
        simulation["tracking"] = "feedforward" if inputs >= n else "error"
    if sometimes(0.5):
        simulation["duration"] = int(rng.choice([3, 30, 300]))
    parameters = {"a": 1, "b": 1, "q": 1, "gain": "sqrt(a) if a > 0.5 else cos(b)"}
    spec = {"parameters": parameters, "system": system, "objectives": objectives, "simulation": simulation}
    if sometimes(0.2):
        spec |= {"discount_factor": 0.98} if is_discrete else {"discount_rate": 0.1}
    if sometimes(0.2):
        spec["lqr"] = {"Q": "q", "R": "b"}
    return spec


def planned(spec, vary, **request):
    """The plan, and all its points."""
    if not isinstance(spec, Spec):
        spec = Spec(json.dumps(spec, default=np.ndarray.tolist) if isinstance(spec, dict) else spec)
    plan = plan_sweep(spec, {}, SweepRequest(vary, **request))
    return plan, [plan.points[number] for number in range(len(plan.points))]


def drawn_sweep(seed, run, count):
    vary = ["a=lin:0.3:1.2", "b=log:0.5:2", "q=log:0.01:100"]
    return planned(drawn_spec(seed), vary, run=run, gains=True, sample=count, seed=seed)


def differences(plan, points, rows):
    """The cells that differ by more than rounding from a lone point's. `rows` is by place."""
    found = []
    for place, row in rows.items():
        alone = plan.job.row(points[place], Envelope())
        for name, got, wanted in zip(plan.header, row, alone, strict=True):
            if name in ("residual", "best_response_gap") and wanted is not None:
                agrees = got <= 1e-8
            elif name == "iterations" and wanted is not None:
                agrees = abs(got - wanted) <= 3  # rounding decides the last steps
            elif isinstance(got, float) and isinstance(wanted, float):
                agrees = math.isclose(got, wanted, rel_tol=1e-7, abs_tol=1e-9)
            else:
                agrees = got == wanted and type(got) is type(wanted)
            if not agrees:
                found.append((place, name, got, wanted))
    return found


def in_chunks(job, points, size):
    chunks = [points[first : first + size] for first in range(0, len(points), size)]
    return [row for chunk in chunks for row in run_chunk(job, chunk).rows]
