"""The arguments and flags that several commands share."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from diffgame_cli import limits


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


class RunOption(StrEnum):
    solve = "solve"
    simulate = "simulate"
    compare_lqr = "compare-lqr"


class Picture(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


class NumberType(StrEnum):
    single = "single"
    double = "double"


Specs = Annotated[
    list[str], Argument(metavar="SPEC...", help="YAML specs; - is standard input.", show_default=False)
]
OneSpec = Annotated[
    str, Argument(metavar="SPEC", help="A YAML spec; - is standard input.", show_default=False)
]
Starts = Annotated[
    int, Option(min=1, max=limits.MOST_STARTS, metavar="N", help="Starting points of the equilibrium search.")
]
Seed = Annotated[int, Option(min=0, metavar="N", help="Random seed of the search.")]
Columns = Annotated[
    str, Option(metavar="A,B,...", help="The columns of the table to draw.", show_default=False)
]
Tradeoff = Annotated[
    str,
    Option(
        metavar="X,Y",
        help="Also draw two columns of a sweep against each other, with the non-dominated front. "
        "Lower is better, unless a column is written max:NAME.",
        show_default=False,
    ),
]
Jobs = Annotated[int, Option(min=1, max=limits.MOST_JOBS, metavar="N", help="Processes to use.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]


@dataclass(frozen=True)
class Common:
    """The flags of every command that reads a spec."""

    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Override a parameter, or a path such as objectives.cart.R. Repeatable.",
        ),
    ] = None
    output: Annotated[
        Format, Option("--format", case_sensitive=False, help="What goes to standard output.")
    ] = Format.table
    out: Annotated[Path, Option("--out", metavar="DIR", help="Files go to DIR/<name>/.")] = Path("outputs")
    no_files: Annotated[bool, Option("--no-files", help="Write no files.")] = False


@dataclass(frozen=True)
class Picking:
    """The flags that choose one of a game's equilibria."""

    number: Annotated[
        int | None,
        Option("--equilibrium", metavar="N", min=1, help="Use the Nth that `diffgame equilibria` lists."),
    ] = None
    starts: Starts = limits.STARTS
    seed: Seed = 0


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]
