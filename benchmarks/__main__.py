"""Speed beside the peers, as ratios within one run: `python -m benchmarks [NAME...]`.

Every answer is verified before its time counts. The peers come with the extra `peers`.
"""

import os
import sys

# Before NumPy loads, so that diffgame and every peer get the same one thread.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

from benchmarks import commands, constrained, controller, nonlinear, runs, solvers, structures, sweeps
from benchmarks.timing import PeerError

BENCHMARKS = {
    "small": solvers.small,
    "random": solvers.random_games,
    "selection": solvers.selection,
    "light-selection": solvers.light_selection,
    "structures": structures.structures,
    "models": structures.public_models,
    "chain": solvers.against_scipy,
    "discrete": solvers.discrete,
    "finite": solvers.finite,
    "large": solvers.large,
    "constrained": constrained.speed,
    "feasible": constrained.success_rate,
    "nonlinear": nonlinear.beside_pydgens,
    "crossings": nonlinear.crossings,
    "controller": controller.steps,
    "start": commands.start_up,
    "run": runs.pendulum_run,
    "quadrotor": commands.quadrotor,
    "sweep": sweeps.sweep,
    "tune": sweeps.tune,
    "reading": commands.reading,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(BENCHMARKS)
    if not set(chosen) <= set(BENCHMARKS):
        sys.exit(f"choose from: {' '.join(BENCHMARKS)}")
    for name in chosen:
        print(f"\n{name}", flush=True)
        try:
            for line in BENCHMARKS[name]():
                print(f"  {line}", flush=True)
        except PeerError as reason:  # a peer's own is answered within its line
            print(f"  the other checkout {reason}")
