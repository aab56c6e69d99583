"""A matrix with the labels that its file gave it, and their match with a spec's names."""

from collections.abc import Sequence
from dataclasses import dataclass

from diffgame_cli.linalg import Array


@dataclass(frozen=True)
class Labelled:
    values: Array
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()


def label_order(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each name is among the labels. Empty unless the two are the same but for their order."""
    for spelling in (str, str.casefold):
        index = {spelling(label): k for k, label in enumerate(labels)}
        if len(index) == len(labels) == len(names) and index.keys() == set(map(spelling, names)):
            return [index[spelling(name)] for name in names]
    return []
