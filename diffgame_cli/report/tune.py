"""The report of `tune`."""

from diffgame_cli.report.content import Cell, Grid, Report, Table
from diffgame_cli.sweep.tune import Tuned


def present(tuned: Tuned) -> Report:
    before, after = tuned.before, tuned.after
    rows: list[list[Cell]] = [[name, old, new, "", None] for name, (old, new) in tuned.values.items()]
    figures: list[list[Cell]] = [
        [
            one.figure,
            before.get(one.figure),
            after.get(one.figure),
            f"{one.relation} {one.bound:g}",
            not one.shortfall(after),
        ]
        for one in tuned.requirements
    ]
    if tuned.goal:
        figures.append([tuned.goal, before.get(tuned.goal), after.get(tuned.goal), "best", None])
    header = ["name", "before", "after", "aim", "met"]
    table = Table(header, (rows + figures).copy)
    record = {
        "evaluations": tuned.evaluations,
        "parameters": {name: {"before": old, "after": new} for name, (old, new) in tuned.values.items()},
        "figures": [dict(zip(header, row, strict=True)) for row in figures],
    }
    note = f"After {tuned.evaluations} runs. The figures after are from a fresh run of the tuned spec."
    grids = [
        Grid("Parameters", header[:3], [row[:3] for row in rows]),
        Grid("Figures", header, figures, note),
    ]
    if tuned.status == "failed":  # an earlier tuned spec stays as it is
        return Report(tuned, record, lambda: [*grids], table)
    return Report(
        tuned,
        record,
        lambda: [*grids],
        table,
        lambda: {"tuned.yaml": tuned.text.encode(), "tune.csv": table},
        "tune.json",
    )
