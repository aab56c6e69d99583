"""One draw, through every comparison."""

from differential import invariants
from differential.comparisons import compare_figures, compare_figures_of_run, compare_run
from differential.reference.loop import Loop
from differential.reference.margins import expected_margins
from differential.reference.motion import Motion, NoReference

import diffgame_cli

LONGEST_RUN = 300.0  # seconds; the reference does not follow a longer default duration


def invariants_for(seed):
    """The invariants take turns, since each runs the product again."""
    turns = [invariants.longer_run, invariants.idle_limit] * 3
    turns += [invariants.more_samples, invariants.more_samples, invariants.one_cost_in_every_sweep]
    return [turns[seed % len(turns)]]


def run_trial(tally, spec, checks):
    loop = Loop(spec)
    try:
        record = diffgame_cli.simulate(spec)
    except diffgame_cli.DiffgameError as error:
        check_failure(tally, loop, str(error))
        return
    if record["status"] != "ok":
        check_failure(tally, loop, record["message"])
        return
    try:
        compare_run(tally, reference_motion(loop, record["duration"]), record)
    except NoReference as cause:
        tally.notes[f"draws with no reference motion: {cause}"] += 1
        return

    try:
        controllers = diffgame_cli.compare_lqr(spec)["controllers"]
        compare_figures(tally, expected_margins(loop), controllers["nash"])
        if "duration" in spec["simulation"]:  # else the three controllers share the longest default
            invariants.require_same(tally, "compare-lqr", record, controllers["nash"])
        check_baseline(tally, spec, controllers)
        invariants.nothing_beats_the_team(tally, spec, controllers)
        for check in checks:
            check(tally, spec, record)
    except diffgame_cli.DiffgameError as error:
        tally.require("status", False, f"a sound loop fails when it is run again: {error}")


def check_baseline(tally, spec, controllers):
    """The figures and margins of `lqr`, where its one gain says all about it."""
    record = controllers["lqr"]
    loop = Loop(spec)
    game = loop.games[0]
    states, inputs = len(game.states), len(game.inputs)
    unique_inputs = game.D.shape == (inputs, inputs) and inputs <= states
    if not unique_inputs or {"games", "update", "horizon"} & set(spec) or record["status"] != "ok":
        return
    game.baseline_gain = record["K"]
    compare_figures(tally, expected_margins(loop), record)
    try:
        compare_figures_of_run(tally, reference_motion(loop, record["duration"]), record)
    except NoReference as cause:
        tally.notes[f"baselines with no reference motion: {cause}"] += 1


def reference_motion(loop, duration):
    if duration > LONGEST_RUN:
        raise NoReference("the default run is too long")
    return Motion(loop, duration)


def check_failure(tally, loop, message):
    """A run may fail only if the reference does not come to rest either."""
    unit = loop.dt if loop.discrete else 1
    duration = loop.spec["simulation"].get("duration", loop.spec.get("horizon", 20)) * unit
    try:
        sound = Motion(loop, duration).rests
    except NoReference:
        sound = False
    tally.require("status", not sound, f"a sound loop fails: {message}")
    tally.notes["draws that the product fails"] += 1
