"""`init --from`."""

import numpy as np
import pytest
import scipy.linalg as sl
from model_files import A, B, C, by_mat_io, mat, ss
from support import assert_failure


@pytest.mark.parametrize("seed", range(12))
def test_the_spec_for_a_random_model_runs_and_converges(cli, tmp_path, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 4)
    units = 10.0 ** rng.uniform(-2, 2, (n, 1))
    plant = {"A": units * rng.normal(size=(n, n)) / units.T, "B": units * rng.normal(size=(n, m))}
    if seed % 2:
        plant["C"] = rng.normal(size=(2, n)) / units.T
    if seed % 3 == 0:
        plant |= {"A": sl.expm(0.1 * plant["A"]), "Ts": 0.1}
    (tmp_path / "rig.mat").write_bytes(mat({"plant": plant}))
    done = cli("init", "--from", "rig.mat")
    assert (done.code, done.err) == (0, "")
    run = cli("simulate", "rig.yaml", "--format", "json", "--no-files").json
    assert run["status"] == "ok"
    assert run["convergence_time"] > 0


def test_the_units_of_the_model_hardly_change_the_first_design(cli, tmp_path):
    poles = []
    for name, scale in (("metres", 1), ("microns", 1e6)):
        (tmp_path / f"{name}.mat").write_bytes(mat({"A": A, "B": B * [1, 1 / scale], "C": scale * C}))
        cli("init", "--from", f"{name}.mat")
        poles.append(np.array(cli("solve", f"{name}.yaml", "--format", "json").json["poles"]))
    assert np.all(np.abs(np.log(poles[0][:, 0] / poles[1][:, 0])) < np.log(3))


def test_it_finds_its_model_from_another_folder_and_overwrites_nothing(cli, tmp_path):
    (tmp_path / "two: rigs.mat").write_bytes(by_mat_io({"slow": ss(), "fast": ss(2 * A)}, "v7"))
    assert_failure(
        cli("init", "--from", "two: rigs.mat"), "invalid", "two: rigs.mat", "--key", "slow", "fast"
    )
    arguments = "init", "--from", "two: rigs.mat", "--key", "fast", "--output", "specs/fast.yaml"
    assert cli(*arguments).code == 0
    checked = cli("check", "specs/fast.yaml", "--format", "json").json
    assert checked["A"] == (2 * A).tolist()
    assert [one["name"] for one in checked["objectives"]] == ["fuel_valve", "air"]
    assert_failure(cli(*arguments), "invalid", "--output", "specs/fast.yaml")


def test_a_plant_that_cannot_be_stabilised_is_said_to_be(cli, tmp_path):
    (tmp_path / "bad.mat").write_bytes(mat({"A": np.eye(2), "B": np.array([[1.0], [0]])}))
    assert "will fail" in cli("init", "--from", "bad.mat").err
    assert cli("solve", "bad.yaml").code == 3


@pytest.mark.parametrize("arguments", [("--from", "none.mat"), ("--key", "sys"), ("springs", "--from", "x")])
def test_bad_usage(cli, tmp_path, arguments):
    assert cli("init", *arguments).code == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("script", "time"),
    [
        ("A = [0 1; 0 0]; dt = 0.01; t = 0:dt:5;", "continuous"),
        ("A = [0 1; 0 -0.2]; ts = 4;", "continuous"),
        ("A = [1 0.1; 0 1]; Ts = 0.1;", "discrete"),
        ("A = [1 0.1; 0 1]; Ts = mean(diff(t));", "discrete"),
    ],
)
def test_the_matrices_decide_what_a_loose_sample_time_means(cli, tmp_path, script, time):
    (tmp_path / "rig.m").write_text(f"B = [0; 1]; {script}")
    assert "rig.m" in cli("init", "--from", "rig.m").err
    assert cli("check", "rig.yaml", "--format", "json").json["time"] == time
