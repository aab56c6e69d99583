"""The commands' flags and help. Each hands over to its module in `commands`, imported only then."""

import functools
import importlib
from typing import Annotated

from typer import Argument, Option

from diffgame_cli.cli import fit, pareto, searches
from diffgame_cli.cli import options as o
from diffgame_cli.cli.application import app, command
from diffgame_cli.cli.options import OUTPUTS, Common, Format, listed
from diffgame_cli.limits import STARTS

__all__ = ["app"]


@command("init", "pendulum", "--list", "--from plant.mat")
def init(
    example: Annotated[
        str | None, Argument(metavar="[EXAMPLE]", help="Which example. Default: pendulum.")
    ] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="The file to write; - prints the spec.")
    ] = None,
    show: Annotated[bool, Option("--list", help="List the examples.")] = False,
    model: Annotated[
        str | None, Option("--from", metavar="FILE", help="Write a spec for the model in this file.")
    ] = None,
    key: Annotated[
        str | None, Option("--key", metavar="NAME", help="Which model, if the file holds several.")
    ] = None,
) -> int:
    """Write a spec to start from: an example, or one for your model."""
    from diffgame_cli.commands import init

    init.run(example, output, show, model, key)
    return 0


@command("check", "pendulum.yaml")
def check(
    specs: o.Specs,
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
) -> int:
    """Validate a spec and explain its game, without solving it."""
    from diffgame_cli.cli.batch import run_batch
    from diffgame_cli.commands import check

    common = Common(settings, output, out, no_files)
    return run_batch(specs, common, check.run)


def _plain_command(name: str, summary: str, *examples: str) -> None:
    """Register one of the commands that take nothing but specs and an equilibrium."""

    def run(
        specs: o.Specs,
        settings: o.Set = None,
        output: o.Output = Format.table,
        out: o.Out = OUTPUTS,
        no_files: o.NoFiles = False,
        number: o.Number = None,
        starts: o.Starts = STARTS,
        seed: o.Seed = 0,
    ) -> int:
        from diffgame_cli.cli.batch import run_batch
        from diffgame_cli.commands.task import Pick

        module = importlib.import_module(f"diffgame_cli.commands.{name.replace('-', '_')}")
        common = Common(settings, output, out, no_files)
        return run_batch(specs, common, module.run, Pick(number, starts, seed))

    run.__doc__ = summary
    command(name, *examples)(run)


_plain_command(
    "solve",
    "Find the equilibrium's gains, and certify them.",
    "pendulum.yaml --set m_c=50",
    "pendulum.yaml --format json --no-files",
)
_plain_command(
    "simulate",
    "Run the closed loop, and measure its response.",
    "pendulum.yaml --set simulation.duration=3",
)
_plain_command("compare-lqr", "Compare the design with a plain LQR and the team optimum.", "pendulum.yaml")


@command("plot", "pendulum.yaml --only states,poles --type svg")
def plot(
    specs: Annotated[
        list[str], Argument(metavar="SPEC_OR_CSV...", help="Specs, or result tables: CSV or FILE.xlsx:SHEET.")
    ],
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
    only: Annotated[
        str,
        Option(
            metavar="A,B,...",
            show_default=False,
            help="Names of figures, such as states, inputs, poles, gains, bode, nyquist or the spec's own.",
        ),
    ] = "",
    kind: Annotated[
        o.Picture, Option("--type", case_sensitive=False, help="The type of file.")
    ] = o.Picture.png,
    animate: Annotated[bool, Option("--animate", help="Also write a GIF of the spec's animation.")] = False,
    columns: o.Columns = "",
    tradeoff: o.Tradeoff = "",
    number: o.Number = None,
    starts: o.Starts = STARTS,
    seed: o.Seed = 0,
) -> int:
    """Draw a spec's response, poles and gains, or a result file."""
    from diffgame_cli.cli.batch import run_batch
    from diffgame_cli.commands import plot
    from diffgame_cli.commands.task import Pick
    from diffgame_cli.output.presenters.sweep_choice import Choice

    common = Common(settings, output, out, no_files)
    choice = Choice(listed(columns), listed(tradeoff))
    draw = functools.partial(plot.run, only=listed(only), suffix=kind.value, animate=animate, choice=choice)
    return run_batch(specs, common, draw, Pick(number, starts, seed))


@command("equilibria", "pendulum.yaml --starts 20")
def equilibria(
    specs: o.Specs,
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
    starts: o.Starts = STARTS,
    seed: o.Seed = 0,
) -> int:
    """List a game's stabilising feedback equilibria."""
    from diffgame_cli.cli.batch import run_batch
    from diffgame_cli.commands import equilibria

    common = Common(settings, output, out, no_files)
    return run_batch(specs, common, lambda task: equilibria.run(task, starts, seed))


command("sweep", "pendulum.yaml --vary m_c=lin:10:200:5 --vary length=1,2,4")(searches.sweep)
command(
    "tune",
    "pendulum.yaml --vary objectives.cart.R=log:1e-3:1e4 --require 'peak_input<=5000' "
    "--minimize settling_time",
)(searches.tune)
command("pareto", "docking.yaml")(pareto.pareto)
command("fit", "pendulum.yaml --gain K.csv", "pendulum.yaml --trajectory log.csv")(fit.fit)


@command("export", "pendulum.yaml --type c --precision single")
def export(
    specs: o.Specs,
    kinds: Annotated[
        str,
        Option(
            "--type", metavar="A,B,...", show_default=False, help="Any of c, mat and npz.  [default: all]"
        ),
    ] = "",
    precision: Annotated[
        o.Precision, Option(case_sensitive=False, help="The C header's numbers: float or double.")
    ] = o.Precision.double,
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
    number: o.Number = None,
    starts: o.Starts = STARTS,
    seed: o.Seed = 0,
) -> int:
    """Write the controller as a C header, .mat and .npz."""
    from diffgame_cli.cli.batch import run_batch
    from diffgame_cli.commands import export
    from diffgame_cli.commands.task import Pick

    common = Common(settings, output, out, no_files)
    formats = listed(kinds.lower())
    write = functools.partial(export.run, formats=formats, precision=precision.value)
    return run_batch(specs, common, write, Pick(number, starts, seed))


_plain_command("report", "Write one HTML page with the design, its metrics and figures.", "pendulum.yaml")


@command("schema", "> diffgame.schema.json")
def schema() -> int:
    """Print the JSON Schema of specs, for editors."""
    from diffgame_cli.commands import schema

    schema.run()
    return 0
