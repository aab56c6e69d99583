"""The files in `templates/`, made into one controller's header.

They are C, with three conventions. Every identifier starts with `prefix_` or `PREFIX_`, for the controller's
own name. `@name@` stands for a value. An `#include "file"`, and an `#if` on a flag that starts with `HAS_`,
are resolved here, so that a header holds only what its controller needs.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from importlib.resources import files

_INCLUDE = re.compile(r'#include "(.+)"')
_CONDITION = re.compile(r"#if (!?)HAS_(\w+)")


def render(name: str, prefix: str, flags: Collection[str], values: Mapping[str, object]) -> str:
    """Return a template's text. `flags` are those that hold, without their `HAS_`."""
    text = (
        "".join(_lines(name, flags)).replace("prefix_", f"{prefix}_").replace("PREFIX_", f"{prefix.upper()}_")
    )
    return re.sub(r"@(\w+)@", lambda match: str(values[match[1]]), text)


def _lines(name: str, flags: Collection[str]) -> Iterator[str]:
    branches: list[bool | None] = []  # whether each open #if keeps its lines; None if it is the compiler's
    for line in (files(__package__) / "templates" / name).read_text("utf-8").splitlines(keepends=True):
        if condition := _CONDITION.match(line):
            branches.append((condition[2] in flags) != bool(condition[1]))
            continue
        if line.startswith("#if"):
            branches.append(None)
        elif line.startswith("#else") and branches[-1] is not None:
            branches[-1] = not branches[-1]
            continue
        elif line.startswith("#endif") and branches.pop() is not None:
            continue
        if False not in branches:
            included = _INCLUDE.match(line)
            yield from _lines(included[1], flags) if included else (line,)
