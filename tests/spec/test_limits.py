"""Past a stated limit comes a quick refusal, shown here under a cap on memory and processor time."""

import json
import os

import numpy as np
import pytest
from support import DOUBLE_INTEGRATOR, assert_failure, process, write

from diffgame_cli import limits

resource = pytest.importorskip("resource")


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2**30 * 3 // 2,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


def with_r(text):
    return DOUBLE_INTEGRATOR.replace("R: 1", f"R: {text}")


def diagonal(states, objectives):
    objective = {"Q": 1, "R": 1, **({"size": states // objectives} if objectives > 1 else {})}
    return {"system": {"A": {"diag": [1] * states}, "B": 1}, "objectives": [objective] * objectives}


def test_specs_past_each_limit(tmp_path):
    bomb = "".join(f"a{k}: &a{k} [{', '.join([f'*a{k - 1}' if k else '1'] * 10)}]\n" for k in range(12))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with open(tmp_path / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    os.mkfifo(tmp_path / "pipe.csv")
    started = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0], "
    sampled = "  time: sampled\n  dt: {}\n  A:".format
    R = "objectives.hold.R"
    cases = [  # a spec, the place of its mistake, and the size or the limit
        (bomb, "", f"{limits.ALIAS_VALUES:,}"),
        (with_r("[" * 10**5 + "]" * 10**5), "1.yaml:9", str(limits.NESTING)),
        (with_r("(" * 400 + "1" + ")" * 400), R, str(limits.NESTING)),
        (with_r("+".join("1" * 10**5)), R, str(limits.EXPRESSION_TOKENS)),
        (diagonal(10**5, 1), "system.A", "100,000"),
        (diagonal(2000, 100), "objectives", f"{limits.WEIGHT_ENTRIES:,}"),
        (started + "samples: 1e9}", "simulation.samples", "1,000,000,000"),
        (DOUBLE_INTEGRATOR.replace("  A:", sampled("1e-9")) + "horizon: 1", "horizon", f"{limits.STEPS:,}"),
        (
            started.replace("  A:", sampled("1e-3")) + "duration: 1e9}",
            "",
            "simulation.duration",
            "100,000,000",
        ),
        (started + "duration: 1}\nupdate: {period: 1e-12}", "", "1,000,000 updates"),
        (with_r("{file: huge.npy}"), f"{R}.file: huge.npy", "16,000,000"),
        (with_r("{file: pipe.csv}"), f"{R}.file", "pipe.csv"),
        ("", "", "12.yaml", f"{limits.SPEC_BYTES // 2**20} MiB"),
    ]
    paths = [write(tmp_path / f"{k}.yaml", text) for k, (text, *_) in enumerate(cases)]
    os.truncate(paths[-1], 2**32)
    done = process("simulate", *paths, "--format", "json", "--no-files", preexec_fn=capped)
    assert done.returncode == 2
    for (_, *where), line in zip(cases, done.stdout.splitlines(), strict=True):
        assert_failure(json.loads(line), "invalid", *where)


def test_too_many_sweep_points(tmp_path):
    spec = write(tmp_path / "s.yaml", DOUBLE_INTEGRATOR)
    done = process("sweep", spec, "--vary", "objectives.hold.R=lin:1:2:1e12", "--no-files", preexec_fn=capped)
    assert_failure(done, "invalid", "", "10,000,000")


def test_the_longest_expression_is_still_read(cli):
    done = cli("solve", write("s.yaml", with_r("+".join(["0.002"] * 500))), "--format", "json")
    assert done.json["K"][0][0] == pytest.approx(1)
