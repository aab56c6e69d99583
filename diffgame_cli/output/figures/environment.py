"""Matplotlib, apart from the settings of the user and of any program that hosts ours.

Its import reads MPLBACKEND and a matplotlibrc, and fails on bad ones; its figures follow global settings.
We need no backend, since we only save files, and we draw with the defaults that it ships.
"""

import importlib
import importlib.util
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from diffgame_cli.errors import DiffgameError

_OWN_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "diffgame",
    "agg.path.chunksize": 10_000,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the settings with which figures are made and saved, and put back the earlier ones afterwards."""
    import matplotlib as mpl

    defaults = mpl.rcParamsDefault
    settings: dict[Any, Any] = {key: defaults[key] for key in defaults if key != "backend"}
    with _quiet(), mpl.rc_context(settings | _OWN_SETTINGS):
        yield


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Matplotlib's remarks on unused settings, its font cache, and glyphs that it draws as boxes."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _load() -> None:
    try:
        with _quiet():
            if "matplotlib" not in sys.modules:
                _import_without_settings()
                _apply_user_settings()
            importlib.import_module("matplotlib.figure")  # which reads the font cache, or builds it
    except OSError as error:
        raise DiffgameError(
            f"Matplotlib cannot start ({error}). Set MPLCONFIGDIR to a folder that you can write to"
        ) from None


def _import_without_settings() -> None:
    """Import Matplotlib, hiding the matplotlibrc of the working folder, of MATPLOTLIBRC and of the user."""
    package = importlib.util.find_spec("matplotlib")
    with ExitStack() as stack:
        stack.enter_context(_variable("MPLBACKEND", ""))
        stack.enter_context(_variable("MATPLOTLIBRC", os.devnull))
        if os.path.exists("matplotlibrc") and package and package.origin:
            stack.enter_context(chdir(Path(package.origin).parent))
        importlib.import_module("matplotlib")


def _apply_user_settings() -> None:
    """Leave the settings as its own import would have, for a host program that goes on to use Matplotlib."""
    import matplotlib as mpl

    with suppress(OSError, ValueError):
        settings = mpl.rc_params_from_file(mpl.matplotlib_fname(), use_default_template=False)
        mpl.rcParams.update(settings)
        mpl.rcParamsOrig.update(settings)
    if backend := os.environ.get("MPLBACKEND"):
        with suppress(ValueError, RuntimeError):
            mpl.rcParams["backend"] = backend


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    earlier = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        if earlier is None:
            del os.environ[name]
        else:
            os.environ[name] = earlier


_load()
