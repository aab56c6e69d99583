"""What was designed, in a few plain statements."""

from collections.abc import Iterator, Sequence

from diffgame_cli.analysis.runs import Run
from diffgame_cli.concepts import Solution
from diffgame_cli.controllers import Block
from diffgame_cli.output.content import counted, labelled
from diffgame_cli.output.figures.constraints import constraints_of
from diffgame_cli.output.figures.units import AxisUnits
from diffgame_cli.output.presenters.certificates import kind_of
from diffgame_cli.output.summary.results import Results, amount
from diffgame_cli.wording import listed, sentence


def statements(results: Results) -> Iterator[tuple[str, str]]:
    """Yield each subject that the spec has, with what there is to say of it."""
    study, units = results.study, results.units
    scenario = study.scenario
    yield "Plant", _plant(results)
    if study.cascade:
        yield "Controller", f"A cascade of {counted(len(scenario.blocks), 'game')}."
    for block, solved in zip(scenario.blocks, results.solved_designs, strict=True):
        text = " ".join(_game(block, solved.solution, units))
        if study.cascade:
            yield f"Game {block.name}", f"{text} It sets {listed(block.ports.drives)}."
        else:
            yield "Controller", text
    if scenario.observer and scenario.observer_gain:
        kind = (
            "A Kalman filter"
            if scenario.observer_gain.method == "kalman"
            else "An observer with placed poles"
        )
        yield "Observer", f"{kind} estimates the state from {listed(scenario.observer.sensors.names)}."
    if integrals := scenario.column_names.get("integrals"):
        yield "Integral action", f"On the error of {listed([name.partition('.')[2] for name in integrals])}."
    if constraints := constraints_of(scenario):
        ordered = sorted(constraints, key=lambda one: one.signal in scenario.inputs)
        names = [one.name + (" (soft)" if one.soft else "") for one in ordered]
        way = "in a receding horizon" if scenario.has_receding_plans else "over the whole horizon"
        yield "Constraints", f"The design plans for these, {way}: {listed(names)}."
    if study.true_values:
        designed, true = study.evaluator.values, study.true_values
        changes = [f"{name} is {value:.6g} instead of {designed[name]:.6g}" for name, value in true.items()]
        yield "True plant", f"The simulated plant differs from the design model: {listed(changes)}."
    if results.run:
        yield "Run", _run(results, results.run)


def _plant(results: Results) -> str:
    system, scenario = results.study.model.system, results.study.scenario

    def signals(names: Sequence[str], noun: str) -> str:
        return f"{counted(len(names), noun)}: {listed(labelled(names, results.units.signals))}"

    form = "Given by its equations of motion" if system.dynamics else "A state-space model"
    time = "discrete" if scenario.plant.dt else "continuous"
    return (
        f"{form}, in {time} time. {signals(scenario.states, 'state')}. {signals(scenario.inputs, 'input')}."
    )


def _game(block: Block, solution: Solution, units: AxisUnits) -> Iterator[str]:
    game, options = block.design.game, block.design.options
    names = game.names.objectives
    whose = f"the objective {names[0]}" if len(names) == 1 else f"{len(names)} objectives ({listed(names)})"
    horizon = f"a horizon of {units.span(game.duration, 4)}" if game.duration else "an infinite horizon"
    yield sentence(f"{kind_of(block.design)} for {whose}, over {horizon}")
    if block.design.nonlinear:
        yield "It is a plan on the nonlinear game itself."
    elif block.design.about:
        yield "It is designed on a linearisation of the plant."
    if options.leader is not None:
        way = "commits to its whole plan" if options.concept == "open-loop" else "moves first at every step"
        yield f"The leader, {names[options.leader]}, {way}."
    for members in options.coalitions:
        if len(members) > 1:
            yield f"The objectives {listed([names[index] for index in members])} act as a coalition."
    if solution.adversary:
        theory = " (an H-infinity design)" if len(names) == 1 else ""
        gamma = amount(solution.adversary.gamma)
        yield f"It plays against the worst disturbance{theory}, with gamma = {gamma}."
    if block.hold and units.time == "s":
        yield f"Its commands are held for {units.span(block.hold, 4)}."
    if block.period:
        yield f"It is solved again every {units.span(block.period, 4)}."


def _run(results: Results, run: Run) -> str:
    scenario = results.study.scenario
    text = f"{results.units.span(run.trajectory.duration, 5)} from the spec's initial state"
    if scenario.plant.disturbances:
        text += f", with disturbances on {listed(list(scenario.plant.disturbances))}"
    if scenario.noise:
        return f"{text}. It has noise (seed {scenario.noise.seed}), so its metrics are those of one draw."
    return f"{text}."
