"""A self-contained HTML page, and its parts. All text from the user is escaped."""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from diffgame_cli.output.content import View
from diffgame_cli.output.figures import Figure, encode

_PIXELS_PER_INCH = 96  # as CSS defines it
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #d0d7de; margin-top: 2.5rem }
h1 { margin-bottom: 0 }
h3 { font-size: 1.05rem; margin: 1.6rem 0 .4rem }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem }
a { color: #0072b2 }
div.table, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .9rem; text-align: right; border-bottom: 1px solid #e6e9ec }
thead th { border-bottom: 2px solid #8c959f }
tr > :first-child { text-align: left; padding-left: 0 }
pre { background: #f6f8fa; padding: 1rem; font-size: .85rem }
code { background: #f0f2f4; padding: .05rem .25rem; border-radius: 3px; font-size: .875em }
img { max-width: 100% }
dl { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr); gap: .35rem 1rem; margin: 0 }
dt { font-weight: 600 }
dd { margin: 0 }
ol { padding-left: 1.4rem; margin: 0 }
li { margin-bottom: .35rem }
.note { color: #57606a; font-size: .9rem }
.warning { border-left: 4px solid #e69f00; background: #fff8e6; padding: .4rem .8rem }
.verdict { border-left: 6px solid; padding: .7rem 1rem; font-weight: 600 }
.grade { display: inline-block; width: 6rem; margin-right: .6rem; border-radius: 1rem; font-size: .8rem;
         text-align: center; background: #eceff2; color: #424a53 }
.passed { background: #dff3ea; color: #005c43 }
.caution { background: #fff1cc; color: #6b4700 }
.failed { background: #fde3dc; color: #9c2400 }
@media (max-width: 40rem) {
  body { margin-top: 1rem }
  dl { display: block }
  dd { margin-bottom: .7rem }
  table { font-size: .85rem }
  th, td { padding: .2rem .45rem }
  th { white-space: normal; overflow-wrap: normal; vertical-align: bottom }
}
@media print {
  nav { display: none }
  img, table { break-inside: avoid }
  pre { white-space: pre-wrap }
}
"""


def heading(text: str, level: int) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str, style: str) -> str:
    """Return a paragraph, whose `style` is note, warning, or verdict and a grade."""
    return f'<p class="{style}">{_prose(text)}</p>'


def sections(contents: Mapping[str, Sequence[str]]) -> list[str]:
    """Return links to the sections, and then each section under its heading."""
    anchors = {title: re.sub(r"\W+", "-", title.lower()) for title in contents}
    links = "".join(f'<a href="#{anchor}">{escape(title)}</a>' for title, anchor in anchors.items())
    parts = [f"<nav>{links}</nav>"]
    for title, anchor in anchors.items():
        parts += [f'<h2 id="{anchor}">{escape(title)}</h2>', *contents[title]]
    return parts


def definitions(entries: Iterable[tuple[str, str]]) -> str:
    rows = "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in entries)
    return f"<dl>{rows}</dl>"


def checklist(checks: Iterable[tuple[str, str, str, str]]) -> str:
    """Return a list of checks. Each has its grade's style and word, its subject and its finding."""
    rows = "".join(
        f'<dt><span class="grade {style}">{escape(grade)}</span>{escape(subject)}</dt><dd>{escape(text)}</dd>'
        for style, grade, subject, text in checks
    )
    return f"<dl>{rows}</dl>"


def steps(texts: Iterable[str]) -> str:
    return "<ol>" + "".join(f"<li>{_prose(text)}</li>" for text in texts) + "</ol>"


def _prose(text: str) -> str:
    """Return the text escaped, with what stands between backticks set as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def image(name: str, figure: Figure) -> str:
    data = b64encode(encode(figure, "png")).decode()
    width = round(_PIXELS_PER_INCH * figure.get_figwidth())
    return f'<p><img alt="{escape(name)}" width="{width}" src="data:image/png;base64,{data}"></p>'


def page(title: str, parts: Sequence[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(filter(None, parts))
        + "\n</body></html>\n"
    )


def of_view(view: View) -> str:
    if isinstance(view, str):
        return view and f"<p>{_prose(view)}</p>"
    head = "".join(f"<th>{escape(text)}</th>" for text in view.header)
    body = ""
    for row in view.texts():
        cells = "".join(f"<td>{escape(text.strip())}</td>" for text in row)
        body += f"<tr>{cells}</tr>"
    note = paragraph(view.note, "note") if view.note else ""
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f"<h3>{escape(view.title)}</h3><div class=table>{table}</div>{note}"
