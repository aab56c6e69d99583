"""A metric's value, or the reason why it has none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Missing:
    """The metric is not established. The worst over several signals is then not established either."""

    reason: str


@dataclass(frozen=True)
class NotApplicable:
    """The metric means nothing here, and is left out of the worst over several signals."""

    reason: str


Value = float | None
Finding = float | Missing | NotApplicable


def value_of(finding: Finding | None) -> Value:
    return None if isinstance(finding, (Missing, NotApplicable)) else finding
