"""The keys of a spec. These models check its structure, and give editors their JSON Schema.

Numbers and matrices pass through untouched, since their meaning depends on parameters and sizes.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.fields import (
    AnyCase,
    Matrix,
    Name,
    Names,
    Number,
    Section,
    Tracking,
    Values,
    Vector,
    as_list,
)

FORMAT_VERSION = 1


def _text_is(key: str, accepted: Any) -> BeforeValidator:
    """Return a validator that takes a lone text for a section with only this key."""
    return BeforeValidator(
        lambda value: {key: value} if isinstance(value, str) else value, json_schema_input_type=accepted
    )


class OperatingPoint(Section):
    state: Vector = Field(None, description="Default: zeros.")
    input: Vector = Field(None, description="Default: zeros.")


class ModelFile(Section):
    """A file that holds a whole model: loose variables, a struct or a MATLAB ss object."""

    file: str = Field(description="Relative to the spec.")
    key: str | None = Field(None, description="Which one, if the file holds several.")


class Transfer(Section):
    """A transfer function num / den."""

    num: Vector = Field(description="Coefficients, the highest power first.")
    den: Vector = Field(description="Coefficients, the highest power first.")


class Model(Section):
    """A linear model, and how its inputs are divided."""

    model: Annotated[ModelFile | None, _text_is("file", ModelFile | str | None)] = Field(
        None, description="Its matrices, sample time and names. Keys written beside it win."
    )
    time: Annotated[Literal["continuous", "discrete", "sampled"], AnyCase] = "continuous"
    dt: Number = Field(None, description="The sample period. In discrete time it also scales integrals.")
    sampled_cost: Annotated[Literal["exact", "scaled"], AnyCase] = "exact"
    states: Names | None = Field(None, description="Default: x1, x2, ...")
    inputs: Names | None = Field(None, description="Default: u1, u2, ...")
    A: Matrix = Field(None, description="States by states.")
    B: Matrix = Field(None, description="States by inputs.")
    E: Matrix = Field(None, description="An invertible mass matrix: E dx/dt = A x + B u.")
    M: Matrix = Field(None, description="The virtual inputs are v = M u.")
    mixing: Matrix = Field(None, description="The physical inputs are u = mixing v.")


class System(Model):
    """The plant."""

    C: Matrix = Field(None, description="The outputs are y = C x + D u.")
    D: Matrix = Field(None, description="Outputs by inputs. Default: zero.")
    transfer: Transfer | None = Field(None, description="Instead of A, B, C and D.")
    outputs: Names | None = Field(None, description="Default: y1, y2, ...")
    dynamics: dict[Name, Number] | None = Field(None, description="Instead of A and B: each state's rate.")
    operating_point: OperatingPoint | None = Field(None, description="Where dynamics is linearised.")
    limits: dict[Name, Vector] = Field(
        {}, description="For an input: its largest size, or [low, high]; one may be inf."
    )
    disturbances: dict[Name, Number] = Field({}, description="Added to an input, or to a state's rate.")
    units: dict[Name, Name] = Field(
        {}, description="For a state, an input, an output or a signal: its unit, as a label only."
    )


class Objective(Section):
    """One player: it pays x'Q x + v_i'R v_i + sum_j v_j'R_others[j] v_j + 2 x'N v."""

    name: Name | None = None
    size: Number = Field(None, description="The number of its virtual inputs.")
    B: Matrix = Field(None, description="Its own input matrix, instead of system.B.")
    M: Matrix = Field(None, description="Its rows of M.")
    Q: Matrix = Field(None, description="The weight on the states. With Qy, zero by default.")
    Qy: Matrix = Field(None, description="A weight on the outputs, added to Q.")
    R: Matrix = Field(None, description="The weight on its own virtual inputs.")
    R_others: dict[Name, Matrix] = Field({}, description="Its weights on other objectives' inputs, by name.")
    R_joint: Matrix = Field(None, description="Instead of R and R_others: one weight on all virtual inputs.")
    N: Matrix = Field(None, description="The cross weight: states by all virtual inputs.")
    Qf: Matrix = Field(None, description="The terminal weight.")
    integral: dict[Name, Number] = Field(
        {}, description="For a state or an output: the weight on the integral of its error."
    )
    cost: Number = Field(None, description="Any expression, per second or step. It makes the game nonlinear.")
    terminal_cost: Number = Field(None, description="An expression that is paid at the horizon.")
    share: Number = Field(None, description="The factor on its cost, in a coalition or under constraints.")


def objective_names(given: Sequence[object], stems: Sequence[str] = ()) -> list[str]:
    """Return the given names, and for each missing one its stem, or `objectiveN`, made distinct from all."""
    taken = {name for name in given if isinstance(name, str)}
    names = []
    for index, name in enumerate(given):
        if not isinstance(name, str):
            name = stems[index] if stems else f"objective{index + 1}"
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    return names


class Tolerances(Section):
    residual: Number = Field(1e-10, description="The relative Riccati residual that an answer must reach.")
    state: Number = Field(
        1e-7, description="The distance from the target within which a run counts as converged."
    )


class Solver(Section):
    method: Annotated[Literal["auto", "dre"], AnyCase] = "auto"
    start: Annotated[Literal["terminal", "uncoupled"], AnyCase] = "terminal"
    concept: Annotated[Literal["feedback", "open-loop"], AnyCase] = "feedback"
    window: Number = Field(5, description="For the method dre: how many successive norms of P must agree.")
    max_iterations: Number = Field(
        1000, description="The most iterations that each phase of the solver may take."
    )
    allow_indefinite: bool = Field(False, description="Accept indefinite or singular weights.")
    keep_values: bool = Field(False, description="Keep P(t) of a finite horizon, however large.")
    leader: Name | None = Field(None, description="The objective that moves first: a Stackelberg game.")
    coalitions: list[Names] = Field([], description="Lists of objectives that each act as one player.")
    guess: dict[Name, Number] = Field(
        {}, description="In a nonlinear game: for an input, the first policy to try."
    )
    restarts: Number = Field(None, description="In a nonlinear game: how often to try again. Default: 5.")
    seed: Number = Field(None, description="The random seed of those restarts. Default: 0.")


class Lqr(Section):
    """The plain LQR that compare-lqr designs on the physical inputs."""

    Q: Matrix = Field(None, description="Default: the mean of the objectives' Q.")
    R: Matrix = Field(None, description="Default: the objectives' R on the diagonal.")


class WorstCase(Section):
    """Design against a disturbance w that enters as B w and maximises the total cost less gamma^2 w'w."""

    B: Matrix = Field(description="States by disturbances.")
    gamma: Number = Field("smallest", description="A number, or smallest.")
    margin: Number = Field(0.1, description="With smallest: gamma is (1 + margin) times the critical one.")


class Update(Section):
    """Freeze the game and solve it again while the plant runs."""

    period: Number = Field(description="Seconds; steps for a discrete game.")
    hold_input: bool = Field(False, description="Hold the game's inputs between updates.")
    on_failure: Annotated[Literal["stop", "hold"], AnyCase] = Field(
        "stop", description="What to do if an update fails: hold keeps the last gains."
    )


class Play(Section):
    """What a spec's only game and each game of a cascade have in common."""

    system: Model
    objectives: list[Objective] = Field([])
    horizon: Number = Field("infinite", description="infinite, or seconds; steps for discrete time.")
    discount_rate: Number = Field(None, description="Weighs the cost by exp(-rate * t).")
    discount_factor: Number = Field(None, description="Weighs a discrete cost by factor^k.")
    solver: Solver = Field(default_factory=Solver)
    lqr: Lqr = Field(default_factory=Lqr)
    worst_case: WorstCase | None = None
    update: Update | None = None
    anti_windup: Number = Field(
        None, description="The anti-windup time constant in seconds, or none. Default: from the poles."
    )


class CascadeGame(Play):
    """One game of a cascade. Its states name what it measures, and its inputs become signals."""

    name: Name
    target: Vector = Field(None, description="What its states should be. Default: zeros.")
    tracking: Tracking = "feedforward"


class Signal(Section):
    """A named expression, or a controller state that integrates or filters one."""

    value: Number = None
    integrate: Number = None
    lowpass: Number = Field(None, description="Passed through cutoff / (s + cutoff).")
    derivative: Number = Field(None, description="Passed through cutoff * s / (s + cutoff).")
    cutoff: Number = Field(None, description="In radians per second.")
    initial: Number = Field(None, description="The output at t = 0. Default: 0, or a lowpass filter's input.")


class ObserverSection(Section):
    """Estimates the state from the sensors, for all objectives: a Kalman filter, or placed poles."""

    measures: Names | None = Field(None, description="States or outputs. Default: the outputs.")
    process_noise: Matrix = Field(None, description="An intensity; for a discrete plant, a covariance.")
    sensor_noise: Matrix = Field(None, description="A covariance; in continuous time, an intensity.")
    poles: Values = Field(None, description="Instead of the Kalman gain: one for each state, such as -2+3j.")
    x0: Vector = Field(None, description="The first estimate. Default: the operating point, or zeros.")


class RuleSection(Section):
    """A linear inequality of states, outputs and inputs, such as abs(speed) <= 1.3."""

    rule: Number = Field(description="The inequality.")
    soft: Number = Field(
        None,
        description="Makes it soft: at each step, every objective pays this times the squared violation.",
    )
    name: Name | None = Field(None, description="For tables and messages. Default: its text.")


class ConstraintSection(Section):
    """With this section, even empty, the design keeps system.limits and what is listed here."""

    lookahead: Number = Field(
        None, description="The steps in each plan. Default: the finite horizon, or chosen automatically."
    )
    rules: Annotated[
        list[Annotated[RuleSection, _text_is("rule", RuleSection | str)]], BeforeValidator(as_list)
    ] = Field([])
    rates: dict[Name, Vector] = Field({}, description="For an input: its largest change per second.")


class Simulation(Section):
    x0: Vector = Field(None, description="The initial state.")
    target: Vector = Field(None, description="Default: zeros, or the operating point.")
    tracking: Tracking = "feedforward"
    duration: Number = Field(None, description="Seconds; steps for discrete time.")
    samples: Number = Field(
        None, description="Rows of the trajectory. Default: 1001, or every discrete step."
    )
    parameters: dict[Name, Number] = Field(
        {}, description="Values for the simulated plant only. The design keeps the spec's own."
    )
    noise: bool = Field(False, description="Simulate the observer's process and sensor noise in the run.")
    seed: Number = Field(None, description="The random seed of the noise. Default: 0.")
    noise_step: Number = Field(None, description="Seconds between draws in continuous time.")


class FigureSection(Section):
    panels: list[Names] = Field(
        [], description="For each panel, the columns of the trajectory that it shows."
    )
    paths: list[Names] = Field([], description="Instead of panels: pairs of columns, as paths in the plane.")
    marks: Name | None = Field(None, description="A signal whose switches are marked.")


class Shape(Section):
    line: Matrix = Field(None, description="Points [[x, y], ...].")
    box: Vector = Field(None, description="[x, y, width, height], about its centre.")
    circle: Vector = Field(None, description="[x, y, radius].")


class Sweep(Section):
    vary: dict[Name, Values] = Field(
        {}, description="For a parameter or path: a list, lin:a:b:n, log:a:b:n or normal:mean:sd."
    )
    points: str | None = Field(None, description="A table with a row per point.")
    sample: Number = Field(None, description="Draw this many Latin-hypercube points from the ranges in vary.")
    seed: Number = 0
    run: Annotated[Literal["solve", "simulate", "compare-lqr"], AnyCase] = "solve"
    gains: bool = Field(False, description="Add the physical gain to each row.")
    require: Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=list[str] | str)] = Field(
        [], description="Bounds that a point must meet to pass, such as peak_input<=500."
    )


class Root(Play):
    """A diffgame spec: a plant, and objectives that play a linear-quadratic game on it."""

    model_config = ConfigDict(title="diffgame spec")

    version: Number = Field(FORMAT_VERSION, description="The format version.")
    name: Name | None = Field(None, description="Default: the file's stem.")
    parameters: dict[Name, Number] = Field({}, description="Numbers or expressions, in any order.")
    repeat: Number = Field(None, description="How many copies there are of each key or item that has $i.")
    system: System
    signals: dict[Name, Annotated[Signal, _text_is("value", Signal | float | str)]] = Field({})
    external: Names = Field([], description="The signals that the controller is told at every step.")
    games: list[CascadeGame] = Field([], description="Instead of objectives: several games on one plant.")
    observer: ObserverSection | None = None
    constraints: ConstraintSection | None = None
    tolerances: Tolerances = Field(default_factory=Tolerances)
    simulation: Simulation = Field(default_factory=Simulation)
    figures: dict[Name, FigureSection] = Field(
        {}, description="Further figures for simulate and plot, by name."
    )
    animation: list[Shape] = Field([], description="The shapes that plot --animate draws.")
    sweep: Sweep | None = None

    @property
    def plays(self) -> list[tuple[Path, Play]]:
        """Itself and the games of a cascade, each with its place."""
        return [((), self), *((("games", index), game) for index, game in enumerate(self.games))]

    @property
    def first_cost(self) -> Path | None:
        """The place of the first expression that makes a game nonlinear."""
        for base, play in self.plays:
            for index, objective in enumerate(play.objectives):
                for key in ("cost", "terminal_cost"):
                    if getattr(objective, key) is not None:
                        return (*base, "objectives", index, key)
        return None
