"""A script that a model's script calls is a data file of the spec."""

import pytest
from support import write

from diffgame_cli.spec import Spec, build_study


@pytest.fixture(autouse=True)
def scripts(tmp_path):
    (tmp_path / "rig").mkdir()
    (tmp_path / "rig/lag.m").write_text("clc; numbers; A = -rate; B = [1];")
    (tmp_path / "rig/numbers.m").write_text("rate = 3;")
    (tmp_path / "numbers.m").write_text("rate = 100;")


def test_it_comes_from_the_script_s_folder_and_travels_with_the_spec(tmp_path):
    written = {"system": {"model": "rig/lag.m"}, "objectives": [{"Q": 1, "R": 1}]}
    spec = Spec.read(write(tmp_path / "s.json", written))
    build_study(spec)
    assert list(spec.files) == ["rig/lag.m", "rig/numbers.m"]
    assert build_study(Spec(spec.text, files=spec.files)).scenario.plant.linear().A.tolist() == [[-3]]


def test_init_reads_it_for_a_spec_in_a_new_folder(cli):
    assert cli("init", "--from", "rig/lag.m", "--output", "new/lag.yaml").code == 0
    assert cli("check", "new/lag.yaml", "--format", "json").json["A"] == [[-3]]
