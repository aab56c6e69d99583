"""`repeat`: a part of a spec that is written once, for several vehicles, rooms or the like.

A key or an item of a list that mentions $i is there once for each i from 1 to the count. One that mentions $j
too is there once for each pair with i < j, and $k makes triples. Neighbours with the
same indices are repeated as a group, which keeps each vehicle's states, inputs and shapes together.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, groupby
from typing import Any

from diffgame_cli import limits
from diffgame_cli.errors import Mistake
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec.parsing.document import Map, Seq, new_map, new_seq
from diffgame_cli.spec.parsing.overrides import edited
from diffgame_cli.wording import quoted

KEY = "repeat"
_INDICES = "ijk"
_MENTION = re.compile(rf"\$([{_INDICES}])")

_IndexValues = Mapping[str, str]


def expanded(document: Any) -> Any:
    """Return the document with its copies, each located at its original for messages. Raises Mistake."""
    if not isinstance(document, Map) or document.get(KEY) is None:
        return document
    count = finite_number(document[KEY])
    if count not in range(1, limits.REPEATED_COPIES + 1):
        raise Mistake(
            f"expected a whole number from 1 to {limits.REPEATED_COPIES}",
            "Give the number of copies.",
            (KEY,),
        )
    if not _mentions(document):
        raise Mistake("nothing mentions $i", "Use it in names, as in x_$i, or remove repeat.", (KEY,))
    return _Expander(int(count or 1)).node(edited(document, (KEY,), None), {})


class _Expander:
    def __init__(self, count: int) -> None:
        self._values = [str(number) for number in range(1, count + 1)]
        self._room = limits.REPEATED_VALUES

    def node(self, node: Any, chosen: _IndexValues) -> Any:
        self._spend(bool(chosen))
        if isinstance(node, str):
            return _MENTION.sub(lambda match: chosen.get(match[1], match[0]), node)
        if isinstance(node, Seq):
            copies = list(self._copies(node, chosen))
            return new_seq([self.node(node[k], own) for k, own in copies], [node.marks[k] for k, _ in copies])
        if not isinstance(node, Map):
            return node
        result = new_map()
        keys = list(node)
        for place, own in self._copies(keys, chosen):
            written = keys[place]
            key = self.node(written, own)
            if key in result:
                raise Mistake(f"the repeats make the key {quoted(key)} twice", "Rename one.", (KEY,))
            result[key] = self.node(node[written], own)
            result.marks[key] = node.marks.get(written)
            result.key_marks[key] = node.key_marks.get(written)
        return result

    def _copies(self, items: Sequence[Any], chosen: _IndexValues) -> Iterator[tuple[int, _IndexValues]]:
        """Yield the position of each copy's original, and the values of the indices in it."""
        free = [sorted(_mentions(item) - set(chosen)) for item in items]
        for indices, group in groupby(range(len(items)), free.__getitem__):
            places = list(group)
            for values in combinations(self._values, len(indices)):
                self._spend(len(indices))
                own = {**chosen, **dict(zip(indices, values, strict=True))}
                yield from ((place, own) for place in places)

    def _spend(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise Mistake(
                f"the repeats make more than {limits.REPEATED_VALUES:,} values", "Lower a count.", (KEY,)
            )


def _mentions(node: Any) -> set[str]:
    if isinstance(node, str):
        return set(_MENTION.findall(node))
    parts = [*node, *node.values()] if isinstance(node, Map) else node or ()
    return {index for part in parts for index in _mentions(part)}
