"""Runs many draws: `PYTHONPATH=tests python -m differential FIRST_SEED COUNT`."""

import argparse
import json
import sys
import time
import traceback

from differential.comparisons import Tally
from differential.generator import draw
from differential.real_plant import RealPlantBuilder
from differential.trial import invariants_for, run_trial


def main():
    parser = argparse.ArgumentParser(prog="differential", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--seconds", type=float, default=float("inf"), help="start no draw after this long")
    parser.add_argument("--spec", action="store_true", help="only print the first seed's spec")
    parser.add_argument("--real-plant", action="store_true", help="draw observers and integral action too")
    arguments = parser.parse_args()
    kind = RealPlantBuilder if arguments.real_plant else None
    if arguments.spec:
        print(json.dumps(draw(arguments.first, kind).spec))
        return 0

    tally = Tally()
    deadline = time.monotonic() + arguments.seconds
    for seed in range(arguments.first, arguments.first + arguments.count):
        if time.monotonic() > deadline:
            break
        drawn = draw(seed, kind)
        known = len(tally.disagreements)
        try:
            run_trial(tally, drawn.spec, invariants_for(seed))
        except Exception:  # one draw's crash is a finding, and the others are still wanted
            tally.require("crash", False, traceback.format_exc(-2))
        tally.notes["draws"] += 1
        if tally.disagreements[known:]:
            tally.notes["draws with a disagreement"] += 1
            features = " ".join(f"{k}={v}" for k, v in drawn.features.items() if v not in ("no", "none"))
            print(f"seed {seed}: {features}", *tally.disagreements[known:], sep="\n    ", flush=True)

    print(f"\n{'comparison':<20}{'count':>8}  worst accepted error, over max(1, value)")
    for kind, count in sorted(tally.counts.items()):
        print(
            f"{kind:<20}{count:>8}  {tally.worst[kind]:.1e}"
            if kind in tally.worst
            else f"{kind:<20}{count:>8}"
        )
    for note, count in sorted(tally.notes.items()):
        print(f"{count} {note}")
    return 1 if tally.disagreements else 0


if __name__ == "__main__":
    sys.exit(main())
