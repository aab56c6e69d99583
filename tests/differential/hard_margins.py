"""The margins of hard loops against exact ones: `python -m differential.hard_margins FIRST_SEED COUNT`."""

import sys
from collections import Counter

import numpy as np
from differential.hard_loops import hard_spec
from differential.reference.exact_margins import closed_loop, exact_margins

import diffgame_cli as dg
from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.stability.hybrid import UNSTABLE
from diffgame_cli.analysis.stability.margins import whole_loop
from diffgame_cli.controllers import nash
from diffgame_cli.errors import DiffgameError
from diffgame_cli.spec import Spec, build_study


def judged(spec):
    """Return "right", "wrong", "unknown" or "refused", with the margins that were found and expected."""
    try:
        design = dg.solve(spec)
    except DiffgameError:
        return "refused", None, None
    scenario, system = build_study(Spec.from_python(spec)).scenario, spec["system"]
    inputs, L = range(len(design["K"])), design.get("observer", {}).get("L")
    with np.errstate(all="ignore"):
        found = whole_loop(scenario, nash, scenario.solved()).margins(len(inputs))
        if isinstance(found, Missing) and found != UNSTABLE:
            return "unknown", None, None
        loop = closed_loop(*(system[key] for key in "ABC"), design["K"], L, "dt" in system)
        expected = [exact_margins(*loop, index, system.get("dt")) for index in inputs]
        if found == UNSTABLE or None in expected:
            return "right" if found == UNSTABLE and None in expected else "wrong", found, expected
        if any(isinstance(one.disk, Missing) for one in found):
            return "unknown", None, None
        rows = [(one.lower_gain, one.upper_gain, one.phase, one.delay, value_of(one.disk)) for one in found]
        found = np.nan_to_num(np.array(rows, float), nan=np.inf)
        return "right" if agree(found, np.array(expected)) else "wrong", found, expected


def agree(found, expected):
    """To four digits of each distance from the nominal loop. A gain factor beyond 1e9 counts as no limit."""
    found, expected = (np.column_stack((1 - m[:, 0], 1 / (m[:, 1] - 1), m[:, 2:])) for m in (found, expected))
    return np.isclose(found, expected, rtol=1e-4, atol=[0, 2e-9, 0, 0, 0]).all()


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    counts = Counter()
    for seed in range(first, first + count):
        spec, kind = hard_spec(seed)
        outcome, found, expected = judged(spec)
        counts[kind, outcome] += 1
        if outcome == "wrong":
            print(f"seed {seed} ({kind}): {found} for {expected}", flush=True)
    for (kind, outcome), number in sorted(counts.items()):
        print(f"{kind}: {number} {outcome}")
