"""Changes to a document by parameter name or dotted path. The original is never touched."""

from collections.abc import Sequence
from typing import Any

from diffgame_cli.errors import Mistake, Path
from diffgame_cli.spec.parsing.document import Map, Seq, new_map, new_seq
from diffgame_cli.spec.parsing.schema import Root, objective_names
from diffgame_cli.wording import quoted, suggestion


def find(document: Any, path: Path) -> Any:
    """Return the node at a path, or None."""
    for part in path:
        if isinstance(document, Map):
            document = document.get(str(part))
        elif isinstance(document, Seq) and isinstance(part, int) and part < len(document):
            document = document[part]
        else:
            return None
    return document


def edited(node: Any, path: Path, value: Any) -> Any:
    """Return a copy with the value at the path, which shares all else. The value None removes a key."""
    if not path:
        return value
    part = path[0]
    if isinstance(node, Seq) and isinstance(part, int):
        items = new_seq(node, node.marks)
        items[part] = edited(node[part], path[1:], value)
        if len(path) == 1:
            items.marks[part] = None
        return items
    copy, key = new_map(node if isinstance(node, Map) else None), str(part)
    copy[key] = edited(copy.get(key), path[1:], value)
    if len(path) == 1:
        copy.marks.pop(key, None)
    if copy[key] is None:
        del copy[key]
    return copy


def item_names(section: str | int, items: Seq) -> Sequence[str | None]:
    """Return the name by which a path may pick each objective or game. Any other item has None."""
    given = [item.get("name") if isinstance(item, Map) else None for item in items]
    if section == "objectives":
        return objective_names(given)
    return [name if section == "games" and isinstance(name, str) else None for name in given]


def resolve(document: Map, name: str) -> Path:
    """Return the path that a parameter's name or a dotted path stands for. Raises Mistake."""
    parameters = document.get("parameters")
    known = list(parameters) if isinstance(parameters, Map) else []
    bare = name.removeprefix("parameters.")
    if bare in known:
        return ("parameters", bare)
    parts = name.replace("[", ".").replace("]", "").split(".")
    if parts[0] not in Root.model_fields or bare != name:
        usual = f"The parameters are {', '.join(known[:20])}; " if known else "The spec has no parameters; "
        hint = suggestion(
            bare.split(".")[0], [*known, *Root.model_fields], usual + "a path looks like simulation.duration."
        )
        raise Mistake(f"{quoted(name)} is neither a parameter nor a path in the spec", hint, misspelt=True)
    path: Path = ()
    for part in parts:
        node = find(document, path)
        if isinstance(node, Seq):
            names = item_names(path[-1], node)
            if part not in names and not (part.isdecimal() and len(part) < 9 and int(part) < len(node)):
                hint = suggestion(part, filter(None, names)) or f"Give an index from 0 to {len(node) - 1}."
                raise Mistake(f"{quoted(name)}: there is no item {quoted(part)}", hint, misspelt=True)
            path += (names.index(part) if part in names else int(part),)
        elif isinstance(node, str) and path[0] != "signals":
            problem = f"{quoted(name)}: {path[-1]} is a single value, and has no part {quoted(part)}"
            raise Mistake(problem, "Set the whole of it.", misspelt=True)
        else:
            path += (part,)
    return path
