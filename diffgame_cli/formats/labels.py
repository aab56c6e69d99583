"""Matching the labels of a data file with the names of a spec."""

from collections.abc import Sequence


def label_order(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each name is among the labels. Empty unless the two are the same but for their order."""
    for spelling in (str, str.casefold):
        index = {spelling(label): k for k, label in enumerate(labels)}
        if len(index) == len(labels) == len(names) and index.keys() == set(map(spelling, names)):
            return [index[spelling(name)] for name in names]
    return []
