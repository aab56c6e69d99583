"""A spec's mistakes: where each is, what is wrong and what to try."""

from collections.abc import Sequence
from dataclasses import dataclass

from diffgame_cli import limits
from diffgame_cli.errors import InputError, Mistake, Path
from diffgame_cli.wording import printable


def under(path: Path, mistake: Mistake) -> Mistake:
    """Return the mistake with its own path, which is relative, appended to `path`."""
    return Mistake(mistake.problem, mistake.hint, path + mistake.path, misspelt=mistake.misspelt)


@dataclass(frozen=True)
class Location:
    file: str
    field: str = ""
    line: int | None = None  # from 1
    column: int = 0  # from 0
    text: str = ""  # the whole line

    def __str__(self) -> str:
        where = self.file if self.line is None else f"{self.file}:{self.line}"
        return printable(f"{where}: {self.field}" if self.field else where)

    def excerpt(self) -> list[str]:
        if self.line is None or not self.text.strip():
            return []
        start = max(0, self.column - 50)
        before = "..." if start else ""
        after = "..." if len(self.text) > start + 90 else ""
        shown = printable(before + self.text[start : start + 90] + after)
        return [f"{self.line:>5} | {shown}", "      | " + " " * (len(before) + self.column - start) + "^"]


@dataclass(frozen=True)
class LocatedMistake:
    mistake: Mistake
    location: Location
    other: Location | None = None

    def summary(self) -> str:
        conflict = f" (see {self.other})" if self.other else ""
        text = f"{self.mistake.problem}{conflict}. {self.mistake.hint}".strip()
        return f"{self.location}: {printable(text)}"

    def lines(self) -> list[str]:
        lines = [f"{self.location}: {printable(self.mistake.problem)}", *self.location.excerpt()]
        if self.other:
            lines += [f"  this conflicts with {self.other}", *self.other.excerpt()]
        return lines + ([f"  {printable(self.mistake.hint)}"] if self.mistake.hint else [])


class SpecError(InputError):
    """Every mistake that was found in a spec. The text has a line for each; `details` adds excerpts."""

    def __init__(self, found: Sequence[LocatedMistake]) -> None:
        ordered = sorted(found, key=lambda one: one.location.line or 0)
        self.found = ordered[: limits.MISTAKES_SHOWN]
        hidden = len(found) - len(self.found)
        self.rest = [f"... and {hidden} more"] if hidden else []
        super().__init__("\n".join([one.summary() for one in self.found] + self.rest))

    def details(self) -> list[str]:
        return ["\n".join(one.lines()) for one in self.found] + self.rest
