"""What must not change between runs of the product. No reference is needed."""

import copy
import csv
import io
import json

from differential.comparisons import flatten, kind_of
from differential.reference.expectation import Expected, near
from typer.testing import CliRunner

import diffgame_cli
from diffgame_cli.cli.commands import app

OF_THE_RUN = {"energy", "final_error", "steady_state_error"}


def same(value):
    return Expected(None) if value is None else near(value, 1e-3, 1e-3)


def require_same(tally, kind, before, after, skipped=()):
    """A null may become a number, but a number stays, unless the look-ahead's budget is spent."""
    found = flatten(after)
    for path, value in flatten(before).items():
        reason = after["reasons"].get(path, "")
        if value is None or kind_of(path) in skipped:
            continue
        if kind == "idle limit" and found[path] is None and "budget" in reason:
            tally.notes["figures lost to the look-ahead's budget under an idle limit"] += 1
            continue
        expected = near(value, 1e-5, 1e-8) if kind_of(path) == "cost" else same(value)
        tally.compare(kind, path, expected, found[path], reason)


def longer_run(tally, spec, record):
    discrete = spec["system"].get("time") == "discrete"
    duration = spec["simulation"].get("duration")
    if duration is None or duration == spec.get("horizon"):
        return
    longer = min(3 * duration + (1 if discrete else 0.37), spec.get("horizon", float("inf")))
    after = diffgame_cli.simulate(spec, {"simulation.duration": longer})
    skipped = OF_THE_RUN | ({"cost"} if record["costs_cover"] == "run" else set())
    require_same(tally, "longer run", record, after, skipped)


def more_samples(tally, spec, record):
    if "samples" in spec["simulation"]:
        require_same(tally, "more samples", record, diffgame_cli.simulate(spec, {"simulation.samples": 1500}))


def idle_limit(tally, spec, record):
    limited = copy.deepcopy(spec)
    limited["system"]["limits"] = dict.fromkeys(spec["system"]["inputs"], 1e6) | spec["system"].get(
        "limits", {}
    )
    if limited != spec:
        limited["simulation"].setdefault("duration", run_length(spec, record))
        require_same(tally, "idle limit", record, diffgame_cli.simulate(limited))


def run_length(spec, record):
    """The record's duration, as a spec gives it."""
    system = spec["system"]
    end = float(record["trajectory"]["time"][-1])
    return round(end / system["dt"]) if system.get("time") == "discrete" else end


def sweep_costs(spec, run):
    arguments = [
        "sweep",
        "-",
        "--vary",
        "objectives.a.size=" + str(spec["objectives"][0]["size"]),
        "--run",
        run,
    ]
    done = CliRunner().invoke(
        app, [*arguments, "--no-files", "--jobs", "1", "--format", "csv"], json.dumps(spec)
    )
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    return {name: float(cell) if cell else None for name, cell in row.items() if name.startswith("cost.")}


def one_cost_in_every_sweep(tally, spec, record):
    if "games" in spec:
        return
    for run in ("solve", "simulate", "compare-lqr"):
        costs = sweep_costs(spec, run)
        for name, cost in record["costs"].items():
            tally.compare(
                "sweep cost", f"{run}: cost.{name}", near(cost, 1e-5, 1e-8), costs.get(f"cost.{name}")
            )


def nothing_beats_the_team(tally, spec, controllers):
    """On a linear plant that only returns to zero, the team's design is optimal."""
    plain = not {"dynamics", "limits", "disturbances"} & set(spec["system"]) and "update" not in spec
    if not plain or "observer" in spec or {"target", "parameters"} & set(spec["simulation"]):
        return
    best = controllers["team"]["team_cost"]
    for name in ("nash", "lqr"):
        other = controllers[name]
        if other["status"] == "ok" and other["costs_cover"] == "horizon":
            cost = other["team_cost"]
            tally.require("team is best", cost >= best * (1 - 1e-6), f"{name} pays {cost}, the team {best}")
