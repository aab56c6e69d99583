"""The manual's pages, run as a reader would: their files saved, and their commands typed.

`PYTHONPATH=tests python -m manual [PAGE...]` writes their shown output afresh. With no page named, it also
draws their pictures again.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import pytest
from PIL import Image, ImageSequence
from support import ROOT, SPECS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SAVED = ("yaml", "matlab", "c")  # under the name in their first line
RUN = ("console", "python")
ONLY_SHOWN = ("sh", "math", "text")

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# Times and counts of steps differ from one machine to the next.
_VARYING = re.compile(r"\([\d,]+ iterations?, \S+ ms\)|took \d+ runs")
_GIF_WIDTH = 420

# For each picture in docs/images: the page or the command that draws it, and the file that this leaves.
_PICTURES = {
    "crossing.gif": ("diffgame plot specs/crossing.yaml --only paths --animate", "crossing/animation.gif"),
    "crossing.png": ("diffgame plot specs/crossing.yaml --only paths", "crossing/paths.png"),
    "swing_up.png": ("diffgame plot specs/swing_up.yaml --only phase", "swing_up/phase.png"),
    "quadrotor.png": ("diffgame plot specs/quadrotor.yaml --only speed", "quadrotor/speed.png"),
    "crane_estimates.png": ("diffgame simulate specs/crane.yaml", "crane/trajectory.png"),
    "crane.png": ("docs/tutorial.md", "crane/comparison.png"),
    "crane_loads.png": ("docs/tutorial.md", "gantry/envelope.png"),
    "tradeoff.png": ("docs/how-to/sweep.md", "weights/tradeoff.png"),
    "rooms.png": ("diffgame plot specs/rooms.yaml --only inputs", "rooms/inputs.png"),
    "pareto.png": ("diffgame pareto specs/docking.yaml", "docking/pareto.png"),
    "pendulum_limits.png": (
        "diffgame compare-lqr specs/pendulum_limits.yaml",
        "pendulum_limits/comparison.png",
    ),
}


def blocks(page):
    return _BLOCK.findall(page.read_text("utf-8"))


def exchanges(session):
    """Each command of a console block, and the output that is shown after it."""
    for exchange in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        yield re.fullmatch(r"((?:[^\n]*[\\|]\n)*[^\n]*\n)(.*)", exchange, re.DOTALL).groups()


def typed(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        env=os.environ | {"PATH": path, "COLUMNS": "100"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=200,
    )


def _words_and_numbers(output):
    text = _VARYING.sub("", output).replace("─", "")
    return _NUMBER.sub(" # ", text).split(), [float(number) for number in _NUMBER.findall(text)]


def is_as_shown(printed, shown):
    """A page may round its numbers, or show no output at all."""
    (words, numbers), promised = _words_and_numbers(printed), _words_and_numbers(shown)
    return not shown or (words == promised[0] and numbers == pytest.approx(promised[1], rel=5e-3, abs=1e-5))


def saved(text):
    path = Path(text.split()[1])
    path.write_text(text, "utf-8")
    return path


def _refreshed(names, block):
    kind, text = block.groups()
    if kind in SAVED:
        saved(text)
    elif kind == "python":
        exec(text, names)
    elif kind == "console":
        results = [(command, shown, typed(command).stdout) for command, shown in exchanges(text)]
        text = "".join(f"$ {line}{old if is_as_shown(new, old) else new}" for line, old, new in results)
        text = re.sub(r" +\n", "\n", text).rstrip("\n") + "\n"
    return f"```{kind}\n{text}```"


def _keep_picture(made, name):
    target = ROOT / "docs/images" / name
    if target.suffix != ".gif":
        shutil.copy(made, target)
        return
    with Image.open(made) as film:  # smaller, and with every second frame
        size = (_GIF_WIDTH, film.height * _GIF_WIDTH // film.width)
        frames = [frame.convert("RGB").resize(size, Image.LANCZOS) for frame in ImageSequence.Iterator(film)]
        duration = 2 * film.info["duration"]
    palette = frames[0].quantize(64, Image.Quantize.MAXCOVERAGE)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames[::2])
    first.save(target, save_all=True, append_images=others, duration=duration, loop=0, optimize=True)


def _refresh(source, pictures):
    """`source` is a page or a command. It runs in an empty folder beside specs/."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(SPECS, "specs")
        if source.endswith(".md"):
            page = ROOT / source
            page.write_text(_BLOCK.sub(partial(_refreshed, {}), page.read_text("utf-8")), "utf-8")
        else:
            typed(source).check_returncode()
        for name, (drawn_by, file) in pictures.items():
            if drawn_by == source:
                _keep_picture(Path("outputs", file), name)


if __name__ == "__main__":
    everything = [
        *(page.relative_to(ROOT).as_posix() for page in PAGES),
        *(by for by, _ in _PICTURES.values()),
    ]
    for one in dict.fromkeys(sys.argv[1:] or everything):
        print(one, flush=True)
        _refresh(one, {} if sys.argv[1:] else _PICTURES)
