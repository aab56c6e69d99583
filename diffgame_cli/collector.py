"""Python's garbage collector is paused while the command starts up, as imports make no garbage."""

import gc

_paused: list[bool] = []


def pause() -> None:
    gc.disable()
    _paused.append(True)


def resume() -> None:
    """Restart the collector once the work can begin. What exists by then is never searched again."""
    if _paused:
        _paused.clear()
        gc.freeze()
        gc.enable()
