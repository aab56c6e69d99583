"""Names from any script, in C and in MAT-files."""

import re
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
import scipy.io
import yaml
from exported import compiler_errors, constrained
from support import DOUBLE_INTEGRATOR, write

from diffgame_cli.export.c.names import prefix_of


def test_names_from_other_scripts_get_prefixes_of_their_own():
    names = [
        "маятник",
        "тележка",
        "маятник 2",
        "тележка 2",
        "PID 振子",
        "PID 台車",
        "🚀",
        "+",
        "++",
        "game",
        "pid",
        "Kräne",
        "Kröne",
        "kr ne",
    ]
    prefixes = {prefix_of(name) for name in names}
    assert len(prefixes) == len(names)
    assert all(re.fullmatch("[a-z][a-z0-9_]*", prefix) for prefix in prefixes)


def test_ascii_names_keep_their_prefixes():
    names = ["Cart-Pole 2", "2024"]
    assert [prefix_of(name) for name in names] == ["cart_pole_2", "game_2024"]


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize(
    "first, second, short", [("PID 振子", "PID 台車", "pid"), ("Kräne", "Kröne", "kr_ne")]
)
def test_two_such_headers_share_a_program_and_the_short_names_still_work(cli, first, second, short):
    includes = export_two(cli, first, second)
    calls = "".join(
        f'{prefix}_step(0, x, u); printf("%.6f ", u[0]);'
        for prefix in (prefix_of(first), prefix_of(second), short)
    )
    main = f"int main(void) {{ double x[{short.upper()}_STATES] = {{1, 0}}, u[1]; {calls} return 0; }}\n"
    write("main.c", f"#include <stdio.h>\n{includes}{main}")
    subprocess.run(["gcc", "-std=c99", "-Wall", "-pedantic", "-Werror", "main.c"], check=True)
    assert subprocess.check_output("./a.out", text=True).split() == ["-1.000000", "-0.500000", "-1.000000"]


def export_two(cli, first, second):
    """Return the lines that include both headers. The first has the gain 1 on x, and the second 0.5."""
    write("s.yaml", DOUBLE_INTEGRATOR)
    for out, name, R in (("a", first, 1), ("b", second, 4)):
        cli(
            "export", "s.yaml", "--type=c", "--out", out, f"--set=name={name}", f"--set=objectives.hold.R={R}"
        )
    return f'#include "a/{first}/controller.h"\n#include "b/{second}/controller.h"\n'


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("names", [("Cart-Pole", "cart pole"), ("cart", "cart"), ("Kräne", "kr ne")])
def test_a_second_controller_with_the_same_c_names_is_never_dropped_in_silence(cli, names):
    first, second = export_two(cli, *names).splitlines(keepends=True)
    assert compiler_errors(first + first) == ""
    assert "#error" in compiler_errors(first + second)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_a_setting_can_be_given_by_its_short_name(cli):
    cli("export", write("s.yaml", constrained(1) | {"name": "Kräne"}), "--type", "c")
    include = '#include "outputs/Kräne/controller.h"\n'
    own = prefix_of("Kräne").upper()
    check = (
        f"#if {own}_MAX_PIVOTS != 7 || KR_NE_MAX_ACTIVE < 1 || !defined KR_NE_CONTROLLER_H\n#error\n#endif\n"
    )
    assert compiler_errors(include + check, "-DKR_NE_MAX_PIVOTS=7") == ""


def elements(data):
    """The type and the bytes of each data element, by the rules of the MAT-file format."""
    while data:
        kind, size = struct.unpack_from("=II", data)
        start = 8
        if kind >> 16:
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        yield kind, data[start : start + size]
        data = data[(start + size + 7) // 8 * 8 :]


def texts(data):
    """As Octave reads them: as many units of the encoding as the dimensions say."""
    for kind, array in elements(data):
        assert kind == 14
        (_, flags), (_, shape), _, *parts = elements(array)
        if flags[0] == 1:
            yield from texts(b"".join(struct.pack("=II", kind, len(part)) + part for kind, part in parts))
        elif flags[0] == 4:
            ((kind, encoded),) = parts
            unit = {16: 1, 17: 2, 18: 4}[kind]
            yield encoded[: struct.unpack("=ii", shape)[1] * unit].decode(f"utf-{8 * unit}")


@pytest.mark.parametrize("names", [["θ", "скорость", "u"], ["x", "größe 速度", "thrust 🚀"]])
def test_a_mat_file_holds_names_whole(cli, names):
    spec = yaml.safe_load(DOUBLE_INTEGRATOR)
    spec["system"] |= {"states": names[:2], "inputs": names[2:]}
    cli("export", write("s.yaml", yaml.safe_dump(spec, allow_unicode=True)), "--type", "mat")
    path = Path("outputs/plant/controller.mat")
    loaded = scipy.io.loadmat(path)
    assert [cell.item() for key in ("states", "inputs") for cell in loaded[key][:, 0]] == names
    assert list(texts(path.read_bytes()[128:]))[: len(names)] == names
