"""Named quantities that depend on one another."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any, Protocol

from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions.functions import ARITHMETIC_ERRORS, FLOATS, Algebra, arithmetic_problem
from diffgame_cli.expressions.tree import Values

# A user's name, or (role, name) for a quantity of ours, which no expression can spell.
Key = str | tuple[str, str | int]


class Node(Protocol):
    """An Expression, an ArrayExpression or a Derived."""

    @property
    def names(self) -> Sequence[Key]: ...

    @property
    def origin(self) -> Path: ...

    def compute(self, values: Values, algebra: Algebra) -> Any: ...


@dataclass(frozen=True)
class Derived:
    """A node that is written in Python. `compute` may read the values of `names` only."""

    names: Sequence[Key]
    compute: Callable[[Values, Algebra], Any]
    origin: Path = ()


class Graph:
    """A name with neither a node nor a constant is a source: its value is given at each evaluation."""

    def __init__(self, nodes: Mapping[Key, Node], constants: Mapping[str, float]) -> None:
        self.nodes = nodes
        self.constants = constants

    def reach(self, names: Iterable[Key], given: Collection[Key] = ()) -> set[Key]:
        """Return all that the names depend on, themselves included, without looking behind the given ones."""
        found: set[Key] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in found and name in self.nodes and name not in given:
                waiting += self.nodes[name].names
            found.add(name)
        return found

    def sources(self, names: Iterable[Key], given: Collection[Key] = ()) -> set[Key]:
        """Return the sources that the names depend on, other than through the given ones."""
        return self.reach(names, given).difference(self.nodes, self.constants, given)

    def leaves(self, names: Iterable[Key], given: Collection[Key]) -> set[Key]:
        """Return the sources and the given names that the names depend on, not looking behind the given."""
        return {
            name
            for name in self.reach(names, given)
            if name in given or not (name in self.nodes or name in self.constants)
        }

    def program(self, wanted: Iterable[Key], given: Collection[Key] = ()) -> "Program":
        """Return the steps that compute the wanted names. The graph must have no cycle."""
        needed = self.reach(wanted, given).difference(given)
        needs = {name: node.names for name, node in self.nodes.items() if name in needed}
        order = TopologicalSorter(needs).static_order()
        steps = tuple((name, self.nodes[name]) for name in order if name in needs)
        return Program(steps, {name: value for name, value in self.constants.items() if name in needed})


@dataclass(frozen=True)
class Program:
    steps: tuple[tuple[Key, Node], ...]
    constants: Mapping[str, float]

    def run(self, given: Values, algebra: Algebra = FLOATS) -> dict[Key, Any]:
        """Return every value on the way. Raises Mistake, at its origin, for a number that does not exist."""
        values: dict[Key, Any] = {name: algebra["number"](value) for name, value in self.constants.items()}
        values.update(given)
        for name, node in self.steps:
            try:
                values[name] = node.compute(values, algebra)
            except ARITHMETIC_ERRORS as error:
                hint = "Keep it within its range with min, max or a condition."
                raise Mistake(f"the expression {arithmetic_problem(error)}", hint, node.origin) from None
        return values
