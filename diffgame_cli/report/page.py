"""One self-contained HTML page about a spec. All text from the user is escaped."""

from base64 import b64encode
from html import escape

from diffgame_cli.report import compare, solve
from diffgame_cli.report.content import Grid, Report, Table, View
from diffgame_cli.report.figures import encode, runs, solutions
from diffgame_cli.runs.compare import Compared
from diffgame_cli.runs.solve import Solved
from diffgame_cli.spec.source import Overrides
from diffgame_cli.version import __version__

_SPEC_CHARACTERS = 200_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #d0d7de; margin-top: 2.5rem }
h3 { font-size: 1rem; margin: 1.5rem 0 .3rem }
div.table, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .9rem; text-align: right; border-bottom: 1px solid #e6e9ec }
thead th { border-bottom: 2px solid #8c959f }
tr > :first-child { text-align: left; padding-left: 0 }
pre { background: #f6f8fa; padding: 1rem; font-size: .85rem }
img { max-width: 100% }
.note { color: #57606a; font-size: .9rem }
.warning { border-left: 4px solid #e69f00; background: #fff8e6; padding: .4rem .8rem }
"""


def present(solved: Solved, compared: Compared | None, overrides: Overrides) -> Report:
    """`compared` is None for a spec with no initial state."""
    outcome = compared or solved
    files = Table(["file"], lambda: [["report.html"]])
    return Report(
        outcome, {}, list, files, lambda: {"report.html": _page(solved, compared, overrides).encode()}
    )


def _page(solved: Solved, compared: Compared | None, overrides: Overrides) -> str:
    study, outcome = solved.study, compared or solved
    notices = dict.fromkeys([*filter(None, [outcome.message]), *solved.warnings, *outcome.warnings])
    parts = [
        f"<h1>{escape(study.name)}</h1>",
        f"<p class=note>Status: {outcome.status}. Made by diffgame {__version__}.</p>",
        *(f"<p class=warning>{escape(notice)}</p>" for notice in notices),
        "<h2>Equilibrium</h2>",
        *map(_view, solve.present(solved).views()),
    ]
    figures = solutions.of_solved(solved)
    if compared is not None:
        parts += ["<h2>Comparison with LQR</h2>", *map(_view, compare.present(compared).views())]
        run = compared.contenders["nash"].run
        figures = (
            {"comparison": runs.comparison(compared)}
            | (runs.declared(run, ["comparison", *figures]) if run else {})
            | figures
        )
    parts.append("<h2>Figures</h2>")
    for name, figure in figures.items():
        data = b64encode(encode(figure, "png")).decode()
        width = round(96 * figure.get_figwidth())
        parts.append(f'<p><img alt="{escape(name)}" width="{width}" src="data:image/png;base64,{data}"></p>')
    text = study.spec.text
    parts += [
        "<h2>Spec</h2>",
        f"<pre>{escape(text[:_SPEC_CHARACTERS])}{'...' if len(text) > _SPEC_CHARACTERS else ''}</pre>",
    ]
    if overrides:
        parts.append(
            _view(
                Grid(
                    "Overridden", ["name", "value"], [[name, str(value)] for name, value in overrides.items()]
                )
            )
        )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(study.name)}: diffgame report</title>\n<style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(filter(None, parts))
        + "\n</body></html>\n"
    )


def _view(view: View) -> str:
    if isinstance(view, str):
        return view and f"<p>{escape(view)}</p>"
    head = "".join(f"<th>{escape(text)}</th>" for text in view.header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>" for row in view.texts())
    note = view.note and f"<p class=note>{escape(view.note)}</p>"
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f"<h3>{escape(view.title)}</h3><div class=table>{table}</div>{note}"
