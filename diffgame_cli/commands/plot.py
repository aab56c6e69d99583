"""`diffgame plot`: figures of a spec, or of a table that another command wrote."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.analysis.runs import run_scenario
from diffgame_cli.commands import loop_figures
from diffgame_cli.commands.task import Task
from diffgame_cli.errors import InputError
from diffgame_cli.formats.columns import file_and_sheet
from diffgame_cli.formats.workbooks import is_workbook
from diffgame_cli.output.content import FileSet, Report, file_list
from diffgame_cli.output.figures import Figure, drawing, encoded, loops, runs, solutions
from diffgame_cli.output.figures.from_tables import from_file
from diffgame_cli.output.presenters.sweep_choice import Choice
from diffgame_cli.simulation.run import for_figures
from diffgame_cli.studies import Outcome, runnable_scenario
from diffgame_cli.wording import quoted, suggestion

_SUFFIXES = ("png", "svg", "pdf")
_FILM = "animation.gif"


def run(task: Task, only: Sequence[str], suffix: str, animate: bool, choice: Choice) -> Report:
    task.source, sheet = file_and_sheet(task.source)
    if is_workbook(task.data) or task.is_table():
        report = _of_table(task, sheet, choice, suffix)
        if only or animate:  # no error, since one call may have both specs and tables
            return replace(report, record={"warnings": ["--only and --animate do not apply to a table"]})
        return report
    if choice.columns or choice.tradeoff:
        raise InputError(
            "--columns and --tradeoff are for CSV files. For a spec, use --only or its figures key"
        )
    return _of_spec(task, only, suffix, animate)


def _of_table(task: Task, sheet: str | None, choice: Choice, suffix: str) -> Report:
    path = Path(task.source)
    title = task.name if task.source == "-" else f"{path.parent.name}/{path.name}".lstrip("/")
    try:
        with drawing():
            figures = from_file(task.data, title, choice, sheet)
    except InputError as error:
        raise InputError(f"{task.label}: {error}") from None
    return present(None, figures, suffix, {})


def _of_spec(task: Task, only: Sequence[str], suffix: str, animate: bool) -> Report:
    """Return a spec's figures. Names are checked before solving, and only what is shown is computed."""
    study = task.study()
    if animate and not study.model.animation:
        hint = "Add animation; `diffgame init pendulum_nonlinear` shows how."
        raise study.refuse((), "--animate needs shapes to draw", hint)
    of_design = solutions.drawers(study)
    of_run = runs.group_drawers(study)
    of_run |= runs.declared_drawers(study, taken=[*of_run, *of_design, "trajectory", "comparison"])
    if study.has_x0 or animate or any(name in of_run and name not in loops.KINDS for name in only):
        runnable_scenario(study)  # which refuses a spec with no initial state, or with a misspelt column
    else:
        of_run = {}
    loop_names = loop_figures.names_beside([*of_run, *of_design])
    possible = [*of_run, *of_design, *loop_names]
    kinds = dict.fromkeys(map(_kind, possible))
    for kind in only:
        if kind not in kinds:
            raise InputError(f"there is no figure {quoted(kind)}. {suggestion(kind, kinds)}")
    chosen = {name for name in possible if not only or _kind(name) in only}

    designer = task.designer(study)
    run = None
    if animate or chosen & set(of_run) or (chosen & set(loop_names) and loop_figures.needs_run(study)):
        run = run_scenario(for_figures(study.scenario), designer)
    result = run or design_scenario(study.scenario, designer)
    films = {}
    with drawing():
        figures = {name: draw(run) for name, draw in of_run.items() if run and name in chosen}
        figures |= {name: draw(result.solved_designs) for name, draw in of_design.items() if name in chosen}
        loop = loop_figures.lazy_loop(study, result.solved_designs, designer, run)
        of_loop = loop_figures.draw(study, loop, loop_names, only)
        if not isinstance(of_loop, Missing):
            figures |= of_loop
        elif only:
            asked = next(name for name in only if name in loop_names)
            raise InputError(f"there is no figure {quoted(asked)} of this spec: {of_loop.reason}")
        if animate and run is not None:
            from diffgame_cli.output.figures import animation

            films[_FILM] = animation.animate(study, run.trajectory)
    return present(Outcome.of(study, result), figures, suffix, films, undrawn=possible)


def _kind(name: str) -> str:
    """Return what --only calls a figure. In a cascade, GAME/poles is of the kind poles."""
    return name.rpartition("/")[2]


def present(
    outcome: Outcome | None,
    figures: Mapping[str, Figure],
    suffix: str,
    films: dict[str, bytes],
    undrawn: Iterable[str] = (),
) -> Report:
    """Return the figures' report. `undrawn` names others that an earlier call may have written."""
    names = [f"{name}.{suffix}" for name in figures]
    possible = [f"{name}.{other}" for name in dict.fromkeys([*figures, *undrawn]) for other in _SUFFIXES]
    return Report(
        outcome,
        record={},
        views=list,
        printed=file_list([*names, *films]),
        files=lambda: {**encoded(figures, suffix), **films},
        family=FileSet("plot", [*possible, _FILM], is_written_in_parts=True),
    )
