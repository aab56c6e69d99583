"""What one step of a controller reports. The exported C header has the same values, in the same order."""

from enum import StrEnum


class Status(StrEnum):
    OK = "ok"  # the input is that of the control law, within the limits
    EQUILIBRIUM = "equilibrium"  # it starts a certified equilibrium under active constraints
    FALLBACK = "fallback"  # it starts a certified plan that keeps the constraints, but is no equilibrium
    INFEASIBLE = "infeasible"  # it is proven that no inputs keep the hard constraints
    UNSOLVED = "unsolved"  # no plan was found, or the game could not be solved again
    BAD_MEASUREMENT = "bad_measurement"  # a reading, or something that follows from it, has no finite value

    def __repr__(self) -> str:
        return repr(self.value)


def worst(first: Status, second: Status) -> Status:
    return second if first is Status.OK else max(first, second, key=list(Status).index)
