"""`diffgame report`: one HTML page that opens with a summary, and has the results behind it."""

from dataclasses import replace

from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.margins import margins_of
from diffgame_cli.commands import compare_lqr, loop_figures, simulate, solve
from diffgame_cli.commands.solve import SolveOutcome
from diffgame_cli.commands.task import Task
from diffgame_cli.controllers import Designer
from diffgame_cli.output import html
from diffgame_cli.output.content import Grid, Report, file_list
from diffgame_cli.output.figures import Figure, drawing, runs, solutions
from diffgame_cli.output.figures.series import OWN_PANELS
from diffgame_cli.output.presenters.run_metrics import has_lqr
from diffgame_cli.output.summary import page as summary
from diffgame_cli.output.summary.results import Results
from diffgame_cli.spec import Study
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.studies import Outcome
from diffgame_cli.version import __version__

_FILE = "report.html"
_SPEC_CHARACTERS = 200_000  # a longer spec is mostly matrices, and is cut short


def run(task: Task) -> Report:
    study = task.study()
    designer = task.designer(study)
    solved = solve.solve(study, designer)
    comparison = compare_lqr.compare(study, designer) if study.has_x0 else None
    outcome = Outcome.of(study, comparison) if comparison else solved

    def files() -> dict[str, bytes]:
        superseded = solved.verdict.warnings if solved.verdict else []  # by the verdict on the run
        of_design = [text for text in solved.warnings if text not in superseded]
        warnings = list(dict.fromkeys([*of_design, *outcome.warnings]))
        return {
            _FILE: _page(
                replace(solved, verdict=outcome.verdict), comparison, designer, warnings, task.overrides
            ).encode()
        }

    return Report(outcome, {}, list, file_list([_FILE]), files)


def _page(
    solved: SolveOutcome,
    comparison: Comparison | None,
    designer: Designer,
    warnings: list[str],
    overrides: Overrides,
) -> str:
    """Return the page's HTML. `comparison` is None for a spec with no initial state."""
    study, designs = solved.study, solved.solved_designs
    own_run = comparison.nash if comparison else None
    loop = loop_figures.lazy_loop(study, designs, designer, own_run)
    assert solved.verdict is not None
    margins = own_run.margins if own_run else _margins_without_run(solved, loop)
    contents = {
        "Summary": summary.parts(Results(study, designs, solved.verdict, margins, comparison), warnings)
    }
    contents["Equilibrium"] = _equilibrium(solved)
    if comparison is not None:
        contents["Run"] = list(map(html.of_view, simulate.present(study, comparison.nash).views()))
        title = "Comparison with LQR" if has_lqr(comparison) else "Comparison with the team"
        contents[title] = list(map(html.of_view, compare_lqr.views(comparison, study)))
    contents["Figures"] = [html.image(name, figure) for name, figure in _figures(solved, comparison).items()]
    contents["Frequency domain"] = _frequency_domain(study, loop)
    contents["Spec"] = _spec(study, overrides)
    stamp = html.paragraph(f"Made by diffgame {__version__}.", "note")
    parts = [html.heading(study.name, level=1), stamp, *html.sections(contents)]
    return html.page(f"{study.name}: diffgame report", parts)


def _margins_without_run(solved: SolveOutcome, loop: loop_figures.LazyLoop) -> dict[str, Margins] | Missing:
    if loop_figures.is_large(solved.study):
        return Missing("those of so large a loop are found only with a run")
    return margins_of(solved.study.scenario, solved.solved_designs, loop)


def _equilibrium(solved: SolveOutcome) -> list[str]:
    """Return what `solve` shows, with the caveats that it gives as warnings."""
    shown = solve.present(solved)
    assert shown.outcome is not None
    caveats = [text for text in shown.outcome.warnings if text not in solved.warnings]
    return [
        *map(html.of_view, shown.views()),
        *(html.paragraph(f"Note: {text}.", "note") for text in caveats),
    ]


def _spec(study: Study, overrides: Overrides) -> list[str]:
    text = study.spec.text
    if len(text) > _SPEC_CHARACTERS:
        text = text[:_SPEC_CHARACTERS] + "..."
    parts = [html.preformatted(text)]
    if overrides:
        rows = [[name, str(value)] for name, value in overrides.items()]
        parts.append(html.of_view(Grid("Overridden", ["name", "value"], rows)))
    return parts


@drawing()
def _frequency_domain(study: Study, find_loop: loop_figures.LazyLoop) -> list[str]:
    figures = loop_figures.draw(study, find_loop, loop_figures.names_beside([]))
    if isinstance(figures, Missing):
        return [html.paragraph(f"No figures: {figures.reason}.", "note")]
    return [html.image(name, figure) for name, figure in figures.items()]


@drawing()
def _figures(solved: SolveOutcome, comparison: Comparison | None) -> dict[str, Figure]:
    study = solved.study
    of_solutions = {name: draw(solved.solved_designs) for name, draw in solutions.drawers(study).items()}
    if comparison is None:
        return of_solutions
    # The comparison has the states and inputs of a small plant, but neither estimates nor outputs.
    columns = study.scenario.column_names
    groups = ["outputs", "integrals"]
    groups += [group for group in ("states", "inputs") if len(columns[group]) > OWN_PANELS]
    groups += ["states"] if "estimates" in columns else []
    figures = {"comparison": runs.comparison(study, comparison)}
    figures |= {
        name: draw(comparison.nash) for name, draw in runs.group_drawers(study).items() if name in groups
    }
    return figures | runs.declared(study, comparison.nash, taken=[*figures, *of_solutions]) | of_solutions
