"""The flags and help of `fit`."""


def fit() -> int:
    raise NotImplementedError
