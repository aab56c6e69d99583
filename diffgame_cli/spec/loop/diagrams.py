"""Check a spec's block diagram: its games fit together, and each name is defined once and not by itself."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice

from diffgame_cli.errors import Path
from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.graph import Key, Node
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.spec.parsing.schema import Root, objective_names
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted


def check_cascade(evaluator: Evaluator, model: Root) -> None:
    """Note a cascade's mistakes, such as a key of one game at the top, where it would be ignored."""
    of_costs = ("objectives", "horizon", "discount_rate", "discount_factor")
    of_design = ("solver", "lqr", "worst_case", "update", "anti_windup")
    path: Path
    for path, section, keys in (
        ((), model, of_costs + of_design),
        (("system",), model.system, ("M", "mixing", "sampled_cost")),
        (("simulation",), model.simulation, ("target", "tracking")),
    ):
        for key in section.model_fields_set.intersection(keys):
            evaluator.note(
                (*path, key), f"with games, each game has its own {key}", "Move it into a game.", ("games",)
            )
    system = model.system
    if system.time == "sampled":
        evaluator.note(
            ("system", "time"), "with games, the plant is continuous or discrete", "Sample each game instead."
        )
    if system.dynamics is None and system.B is None:
        evaluator.note(("system",), "B is missing", "Give A and B, or dynamics.")
    seen: dict[tuple[str, str], Path] = {}
    for index, game in enumerate(model.games):
        if system.time == "discrete" and game.system.time != "discrete":
            evaluator.note(
                ("games", index, "system"),
                "a discrete plant needs discrete games",
                "Set time: discrete here.",
            )
        names: list[tuple[str, str, Path]] = [("games", game.name, ("games", index, "name"))]
        for k, objective in enumerate(game.objectives):
            if objective.name is not None:
                names.append(("objectives", objective.name, ("games", index, "objectives", k)))
        for kind, name, path in names:
            if seen.setdefault((kind, name), path) != path:
                evaluator.note(
                    path,
                    f"two {kind} are called {quoted(name)}",
                    "Give each a name of its own.",
                    seen[kind, name],
                )


def names_in_results(model: Root) -> list[tuple[str, ...]]:
    """Return each game's objectives' names. If any two are the same, unnamed ones get their game's too."""
    own = [objective_names([one.name for one in game.objectives]) for game in model.games]
    every = [name for names in own for name in names]
    if len(set(every)) < len(every):
        given = [one.name for game in model.games for one in game.objectives]
        stems = [
            f"{game.name}_{name}" for game, names in zip(model.games, own, strict=True) for name in names
        ]
        every = objective_names(given, stems)
    left = iter(every)
    return [tuple(islice(left, len(names))) for names in own]


def check_definitions(
    evaluator: Evaluator, model: Root, states: Size, inputs: Size, driven: list[tuple[str, Path]]
) -> None:
    """Note names defined twice, and tell the evaluator which change. Signals and games define `driven`."""
    owners: dict[str, Path] = {"t": (), "time": ()}

    def claim(name: str, path: Path) -> None:
        if name in owners or name in model.parameters:
            other = owners.get(name, ("parameters", name)) or None
            problem = f"{quoted(name)} is defined twice" if other else f"{quoted(name)} stands for time"
            evaluator.note(path, problem, "Rename one of them.", other)
        owners[name] = path

    if "t" in model.parameters:
        evaluator.note(("parameters", "t"), "'t' stands for time in this spec", "Rename the parameter.")
    for size in (states, inputs):
        for name in size.names:
            claim(name, size.origin)
    for name, path in driven:
        claim(f"command of {name}" if name in inputs.names else name, path)
    for name in inputs.names:
        if f"command of {name}" not in owners:
            hint = "Name it among a game's inputs, or define a signal of that name."
            evaluator.note(inputs.origin, f"nothing drives the input {quoted(name)}", hint)
    evaluator.changing.update(name for name in owners if " " not in name and name != "time")


def check_uses(evaluator: Evaluator, diagram: Diagram, places: Mapping[str, Path]) -> None:
    """Note unknown names and algebraic loops. `places` tells where the games' matrices use a name."""
    graph = diagram.graph
    known = {*graph.nodes, *diagram.sources, *evaluator.values}
    for node in graph.nodes.values():
        for part in _parts(node):
            for name in part.names:
                if isinstance(name, str) and name not in known:
                    evaluator.unknown(places.get(name, part.origin), name)
    evaluator.ordered({name: node.names for name, node in graph.nodes.items()}, partial(_loop_place, diagram))
    commands = {("commands", index) for index in range(len(diagram.ports))}
    for name in diagram.plant.externals:
        if not commands.isdisjoint(graph.reach([name])):
            problem = (
                f"{quoted(name)} follows a game's inputs at once, so it cannot be read before they are set"
            )
            hint = "Pass it through a lowpass signal, or let the controller compute it."
            evaluator.note(("signals", name), problem, hint, ("external",))


def _loop_place(diagram: Diagram, loop: Sequence[Key]) -> tuple[Path, str]:
    """Return where the spec closes an algebraic loop, and how to open it."""
    for name in diagram.plant.inputs:
        if ("disturbance", name) in loop:
            return ("system", "disturbances", name), (
                f"In an expression, {quoted(name)} already includes this disturbance. For an actuator's lag "
                "or dead zone, remove the disturbance, and let system.dynamics use the actuator's output."
            )
    hint = "Give one of them a value of its own, or pass it through a lowpass filter."
    for name in diagram.plant.signals:
        if diagram.plant.key_of(name) in loop:
            return ("signals", name), hint
    nodes = [diagram.graph.nodes[key] for key in loop]
    nodes += [
        one for k, ports in enumerate(diagram.ports) if ("commands", k) in loop for one in ports.formulas
    ]
    parts = [one for node in nodes for one in _parts(node) if not set(one.names).isdisjoint(loop)]
    written = [one for one in parts if isinstance(one, Expression)] or parts  # or else what a game measures
    return next((one.origin for one in written if one.origin), ()), hint


def _parts(node: Node) -> list[Node]:
    return [one for _, one in node.entries] if isinstance(node, ArrayExpression) else [node]


def unused_externals(diagram: Diagram) -> list[str]:
    """Return a warning for each external signal that has no effect on the inputs."""
    return [
        f"the external signal {quoted(name)} has no effect: no target, game or input depends on it"
        for name in diagram.plant.externals
        if name not in diagram.controller_reads
    ]
