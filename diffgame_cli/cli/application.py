"""The Typer application, and how a function becomes one of its commands."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

from diffgame_cli import interrupts
from diffgame_cli.cli import failure_code
from diffgame_cli.version import __version__

SECTIONS = {
    "Start": ("init", "check", "schema"),
    "Design": ("solve", "simulate", "compare-lqr", "tune", "fit"),
    "Explore": ("sweep", "equilibria", "pareto"),
    "Deliver": ("plot", "report", "export"),
}


class _Sections(TyperGroup):
    """The help's list of commands, in sections. Typer's own needs Rich, which is slow to import."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), self.commands[name].help or "") for name in names])


app = typer.Typer(
    cls=_Sections,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  diffgame init pendulum\n  diffgame solve pendulum.yaml",
)


def command(name: str, *examples: str) -> Callable[[Callable[..., int]], None]:
    """Register a function that returns an exit status. Failures are answered here, before Typer can.

    A parameter whose type is a dataclass stands for a flag for each of its fields.
    """

    def register(function: Callable[..., int]) -> None:
        own = inspect.signature(function).parameters.values()
        groups: dict[str, Any] = {one.name: one.annotation for one in own if is_dataclass(one.annotation)}

        def run(**flags: Any) -> None:
            interrupts.replaced_folders.clear()
            for group, kind in groups.items():
                flags[group] = kind(**{field.name: flags.pop(field.name) for field in fields(kind)})
            try:
                status = function(**flags)
            except (KeyboardInterrupt, Exception) as error:
                status = failure_code(error)
            raise typer.Exit(status)

        flat = [
            flag.replace(kind=flag.KEYWORD_ONLY)
            for one in own
            for flag in (
                inspect.signature(one.annotation).parameters.values() if one.name in groups else [one]
            )
        ]
        run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in flat}
        lines = "\n".join(f"  diffgame {name} {line}" for line in examples)
        app.command(name, help=function.__doc__, epilog=f"\b\nExample:\n{lines}")(run)

    return register


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"diffgame {__version__}")
        raise typer.Exit


@app.callback()
def diffgame(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design a controller as the Nash equilibrium of a game between its objectives."""
