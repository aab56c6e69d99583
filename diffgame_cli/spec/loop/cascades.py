"""The rules that only a spec with several games has to keep."""

from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.schema import Root, objective_name
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import quoted


def check_cascade(evaluator: Evaluator, model: Root) -> None:
    """Keys that describe one game have no meaning at the top of a cascade, and would be ignored."""
    own = (
        "objectives",
        "horizon",
        "discount_rate",
        "discount_factor",
        "solver",
        "lqr",
        "worst_case",
        "update",
        "anti_windup",
    )
    path: Path
    for path, section, keys in (
        ((), model, own),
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
            names.append(("objectives", objective_name(objective.name, k), ("games", index, "objectives", k)))
        for kind, name, path in names:
            if seen.setdefault((kind, name), path) != path:
                evaluator.note(
                    path,
                    f"two {kind} are called {quoted(name)}",
                    "Give each a name of its own.",
                    seen[kind, name],
                )
