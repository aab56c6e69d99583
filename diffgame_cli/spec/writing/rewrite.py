"""A spec's text with overrides written into it."""

import yaml

from diffgame_cli.spec.parsing.overrides import find, resolve
from diffgame_cli.spec.parsing.source import Overrides, Spec
from diffgame_cli.spec.study import build_study
from diffgame_cli.spec.writing.resolved import resolved_spec
from diffgame_cli.spec.writing.standalone import resolves_to, standalone_text


def rewritten(spec: Spec, overrides: Overrides) -> str:
    """Return the user's own text with the values replaced, comments and all, if that means the same.

    It does not if a value is new, aliased, or beside data files; the standalone text is then returned.
    """
    study = build_study(spec, overrides)
    wanted = resolved_spec(study)
    lines, edits = spec.text.split("\n"), []
    for name, value in overrides.items():
        path = resolve(spec.document, name)
        old, at = find(spec.document, path), spec.locate(path, spec.document)
        if isinstance(old, str) and at.line is not None and at.text.startswith(old, at.column):
            new = value if isinstance(value, str) else f"{value:.12g}"
            edits.append((at.line - 1, at.column, len(old), new))
    for line, column, length, new in sorted(edits, reverse=True):
        lines[line] = lines[line][:column] + new + lines[line][column + length :]
    if "name" not in spec.document:  # or it would take the name of whatever file it is saved in
        first = spec.locate((next(iter(spec.document)),), spec.document, at_key=True).line or 1
        lines.insert(first - 1, yaml.safe_dump({"name": wanted["name"]}, allow_unicode=True).rstrip())
    text = "\n".join(lines)
    return text if resolves_to(text, wanted) else standalone_text(study)[0]
