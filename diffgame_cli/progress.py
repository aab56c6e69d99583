"""The callback through which long work reports how far it has got."""

from collections.abc import Callable

Progress = Callable[[str, float | None], None]  # what is going on, and the fraction done if known


def silent(note: str, fraction: float | None) -> None:
    """Ignore a report of progress, for a caller who does not watch."""
