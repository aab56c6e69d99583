"""The failures that reach a user as a message rather than a traceback."""

Path = tuple[str | int, ...]  # the keys and indices that lead to a value of a spec


class DiffgameError(Exception):
    """A failure whose text names its cause and what to try."""

    status = "error"
    exit_code = 1


class InputError(DiffgameError):
    """A mistake in a spec, a data file or the command line."""

    status = "invalid"
    exit_code = 2


class SolveError(DiffgameError):
    """No certified equilibrium was found, or a simulation could not go on."""

    status = "failed"
    exit_code = 3


class Mistake(Exception):
    """A mistake at `path`. `other` is a conflict's second place, and `misspelt` marks an unknown name."""

    def __init__(
        self, problem: str, hint: str = "", path: Path = (), other: Path | None = None, misspelt: bool = False
    ) -> None:
        super().__init__(problem)
        self.problem, self.hint, self.path, self.other, self.misspelt = problem, hint, path, other, misspelt


def describe(error: BaseException) -> str:
    """Return the message for any failure, so that none needs a traceback."""
    if isinstance(error, DiffgameError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use a smaller model, a shorter horizon or fewer samples"
    return f"internal error: {error!r}. Please report it, with the traceback that DIFFGAME_DEBUG=1 shows"
