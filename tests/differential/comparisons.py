"""Sets the product's records beside the reference."""

from collections import Counter, defaultdict

import numpy as np
from differential.reference.expectation import near
from differential.reference.figures import expected_costs, expected_figures


class Tally:
    """Counts comparisons by kind, and keeps the worst errors and every disagreement."""

    def __init__(self):
        self.counts = Counter()
        self.worst = defaultdict(float)
        self.notes = Counter()
        self.disagreements = []

    def require(self, kind, holds, complaint):
        self.counts[kind] += 1
        if not holds:
            self.disagreements.append(f"{kind}: {complaint}")

    def compare(self, kind, path, expected, found, reason=""):
        if expected.slack == np.inf:
            self.notes["figures that the reference cannot tell"] += 1
            return
        accepted = expected.accepts(found)
        self.require(kind, accepted, f"{path} is {found}, expected {expected} {reason}")
        if accepted and found is not None and expected.slack < 0.05 * max(abs(found), 1):
            error = abs(found - expected.value) / max(abs(expected.value), 1)
            self.worst[kind] = max(self.worst[kind], error)


def flatten(record):
    """A record's figures by path, as in its `reasons`."""
    figures = {"convergence_time": record["convergence_time"]}
    figures |= {f"costs.{name}": cost for name, cost in record["costs"].items()}
    for group, signals in (record["metrics"] | {"margins": record.get("margins") or {}}).items():
        for signal, values in signals.items():
            figures |= {f"{group}.{signal}.{name}": value for name, value in (values or {}).items()}
    return {path: None if value is None or np.isinf(value) else value for path, value in figures.items()}


def kind_of(path):
    return "cost" if path.startswith("costs.") else path.split(".")[-1]


def compare_figures(tally, expectations, record):
    found = flatten(record)
    for path, expected in expectations.items():
        tally.compare(kind_of(path), path, expected, found.get(path), record["reasons"].get(path, ""))


def compare_trajectory(tally, motion, record):
    """Each column's worst row. A row at a jump may show either side of it."""
    loop = motion.loop
    table = record["trajectory"]
    stride = max(len(table["time"]) // 50, 1)
    rows = [motion.around(t) for t in table["time"][::stride]]
    for name in sorted(set(rows[0][0].values) - {"t"}):
        column = table[name][::stride]
        gaps = [
            min(abs(now.values[name] - found) for now in sides)
            for found, sides in zip(column, rows, strict=True)
        ]
        when = table["time"][::stride][np.argmax(gaps)]
        share = max(gaps) / max(np.abs(column).max(), 1)
        tally.compare("trajectory", f"the error of {name} at t = {when}", near(0, 0, 1e-5), share)
    for name, found in zip(loop.states, record["final_state"], strict=True):
        tally.compare("final_state", name, near(motion.final.values[name], 1e-5, 1e-6), found)


def compare_run(tally, motion, record):
    compare_trajectory(tally, motion, record)
    compare_figures_of_run(tally, motion, record)


def compare_figures_of_run(tally, motion, record):
    costs, covers = expected_costs(motion, record["costs_cover"])
    tally.require("costs_cover", record["costs_cover"] in covers, f"{record['costs_cover']}, not {covers}")
    compare_figures(tally, costs | expected_figures(motion), record)
    for path, value in flatten(record).items():
        if value is None and not path.startswith("margins."):  # a null margin can mean "no limit"
            tally.require("reason", record["reasons"].get(path), f"{path} is null without a reason")
