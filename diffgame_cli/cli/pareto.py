"""The flags and help of `pareto`."""


def pareto() -> int:
    raise NotImplementedError
