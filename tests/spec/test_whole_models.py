"""Plants as people have them: whole models, mass matrices, transfer functions and weights on outputs."""

import json

import control
import numpy as np
import pytest
import scipy.linalg as sl
import scipy.signal
from model_files import A, B, C, D, by_mat_io, cell, idss, mat, saved, ss, struct
from support import fails, slow_except, write

from diffgame_cli import compare_lqr, simulate, solve

E = np.array([[2, 0.1, 0], [0.3, 1, 0], [0, 0.2, 0.5]])
LONE = [{"name": "a", "Q": 1, "R": 1}]
SCRIPT = "A = [0.5 1 0; -2 -1.25 3; 0 0.1 -4];\nB = [0 1; 2 0; -1 0.5];\nC = [1 0 2]; D = [0 0.5];\n"


def gain(A=A, B=B, Q=None, R=None, N=None, is_discrete=False):
    Q = np.eye(len(A)) if Q is None else Q
    R = np.eye(B.shape[1]) if R is None else R
    N = np.zeros(B.shape) if N is None else N
    return (control.dlqr if is_discrete else control.lqr)(A, B, Q, R, N)[0]


@pytest.fixture
def solved(tmp_path):
    def run(data, objectives=LONE, key=None, name="plant.mat", **beside):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        system = {"model": {"file": name, "key": key}, **beside}
        return solve(write(tmp_path / "spec.json", {"system": system, "objectives": objectives}))

    return run


WHOLE = {"A": A, "B": B, "C": C, "D": D}


@pytest.mark.parametrize(
    "data",
    [
        mat(WHOLE),
        mat({name.lower(): matrix for name, matrix in WHOLE.items()}),
        mat({"log": np.ones((9, 1)), "rig": {"plant": WHOLE | {"E": np.zeros((0, 0)), "Ts": 0}}}),
        by_mat_io({"plant": struct(**WHOLE)}, "v7.3"),
        by_mat_io({"sys": ss()}, "v7"),
        by_mat_io({"sys": ss()}, "v7.3"),
        by_mat_io({"sys": idss(), "Ts": np.array([[0.1]])}, "v7"),
        by_mat_io({"sys": idss(letters="abcdk")}, "v7.3"),
        by_mat_io({"draft": idss(2 * A), "sys": ss()}, "v7"),
        saved(np.savez, **WHOLE),
        SCRIPT + "b = 0.1; [K, S, E] = lqr(A, B, eye(3), eye(2));",
    ],
    ids=range(11),
)
def test_a_whole_model_with_a_weight_on_its_output(solved, data):
    design = solved(data, [{"Qy": 3, "R": 1}])
    assert design["K"] == pytest.approx(gain(Q=3 * C.T @ C, R=np.eye(2) + 3 * D.T @ D, N=3 * C.T @ D))
    assert design["warnings"] == []


@pytest.mark.parametrize(
    "data",
    [
        by_mat_io({"sys": ss(period=0.1, states=("tank level", "", "tank level"))}, "v7"),
        by_mat_io({"A": A, "B": B, "sys": ss(period=0.1, states=("tank level", "", "tank level"))}, "v7"),
        SCRIPT + "names = {'tank level' '' 'tank level'};\n"
        "sys = ss(A, B, C, D, 0.1, 'statename', names); sys.InputName = {'fuel valve'; 'air'};",
    ],
    ids=range(3),
)
def test_names_and_sample_time_come_with_an_object(solved, data):
    design = solved(data)
    assert design["K"] == pytest.approx(gain(is_discrete=True))
    assert list(design["states"]) == ["tank_level", "x2", "tank_level_2"]
    assert list(design["inputs"]) == ["fuel_valve", "air"]


def test_keys_beside_a_model_win(solved):
    data = mat({"plant": WHOLE | {"Ts": 0.1, "StateName": cell("p", "q", "r"), "InputName": cell("f", "g")}})
    design = solved(data, time="continuous", A=2 * A, B=B[:, :1], D=0)
    assert design["K"] == pytest.approx(gain(2 * A, B[:, :1]))
    assert (list(design["states"]), list(design["inputs"])) == (["p", "q", "r"], ["u1"])
    sampled = control.c2d(control.ss(A, B, C, D), 0.1)
    design = solved(data, time="sampled", sampled_cost="scaled")
    assert design["K"] == pytest.approx(gain(sampled.A, sampled.B, is_discrete=True))


def test_a_workspace_is_not_taken_on_trust(solved):
    design = solved(mat({"A": A, "B": B, "E": 2.1e11}))
    assert design["K"] == pytest.approx(gain())
    assert "the variable E is 1 x 1, does not fit" in design["warnings"][0]


def test_an_identified_model_brings_its_sample_time_and_names(solved):
    data = by_mat_io({"first": idss(2 * A), "best": idss(period=0.1, InputOffset_=np.ones((2, 1)))}, "v7")
    design = solved(data, key="best")
    assert design["K"] == pytest.approx(gain(is_discrete=True))
    assert (list(design["states"]), list(design["inputs"])) == (["p", "q", "r"], ["fuel_valve", "air"])
    assert len(design["warnings"]) == 1  # of the offsets
    design = solved(data, key="first", A={"file": "plant.mat", "key": "best.A"})
    assert design["K"] == pytest.approx(gain())


def test_a_key_picks_one_of_several(solved):
    data = by_mat_io({"slow": ss(), "fast": ss(2 * A)}, "v7")
    assert solved(data, key="fast")["K"] == pytest.approx(gain(2 * A))
    with fails("invalid", "system.model.file: plant.mat", "slow", "fast"):
        solved(data)


@pytest.mark.parametrize(
    ("data", "beside", "where"),
    [
        (by_mat_io({"sys": ss(delay=0.2)}, "v7"), {}, ["system.model.file: plant.mat", "delay"]),
        (by_mat_io({"sys": idss(delay=2.0)}, "v7"), {}, ["system.model.file: plant.mat", "delay"]),
        (mat({"plant": WHOLE | {"InputDelay": [0, 1]}}), {}, ["system.model.file: plant.mat", "delay"]),
        (SCRIPT + "sys = ss(A, B, C, D, 'InputDelay', 0.3);", {}, ["system.model.file: plant.mat", "delay"]),
        (
            SCRIPT + "Ts = 0.1; [Ad, Bd] = c2d(A, B, Ts);",
            {},
            ["system.model.file: plant.mat", "Ts = 0.1", "system.time"],
        ),
        (
            SCRIPT + "dt = 0.01; steps = 500;",
            {},
            ["system.model.file: plant.mat", "dt = 0.01", "system.time"],
        ),
        (
            SCRIPT + "E = mass_matrix();",
            {},
            ["system.model.file: plant.mat", "line 4", "mass_matrix", "system.E"],
        ),
        (mat({"Ap": A, "Bp": B}), {}, ["system.model.file: plant.mat", "Ap", "Bp"]),
        ("1,2\n3,4", {}, ["system.model.file: plant.mat"]),
        (mat(WHOLE | {"E": np.diag([1.0, 1, 0])}), {}, ["system.E", "inf"]),
        (mat(WHOLE), {"dynamics": {"x": "u1"}}, ["system.dynamics", "system.model"]),
        (mat(WHOLE), {"transfer": {"num": 1, "den": [1, 1]}}, ["system.model", "system.transfer"]),
        (mat(WHOLE), {"E": "1 + t"}, ["system.E", "t"]),
        (mat(WHOLE), {"disturbances": {"u2": 1}}, ["system.disturbances.u2", "D"]),
    ],
    ids=range(14),
)
def test_what_cannot_be_honoured_is_refused(solved, data, beside, where):
    with fails("invalid", *where):
        solved(data, **beside)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_mass_matrix_against_the_generalised_riccati_equation(time):
    design = solve({"system": {"time": time, "E": E, "A": A, "B": B}, "objectives": LONE})
    if time == "continuous":
        expected = B.T @ sl.solve_continuous_are(A, B, np.eye(3), np.eye(2), E) @ E
    else:
        X = sl.solve_discrete_are(A, B, np.eye(3), np.eye(2), E)
        expected = np.linalg.solve(np.eye(2) + B.T @ X @ B, B.T @ X @ A)
    assert design["K"] == pytest.approx(expected)


@pytest.mark.parametrize("seed", slow_except(range(10), 0, 1, 2))
def test_a_mass_matrix_changes_nothing_but_the_matrices(seed):
    rng = np.random.default_rng(seed)
    time = [{}, {"time": "sampled", "dt": 0.1}, {"time": "discrete"}][seed % 3]
    features = [{}, {"limits": {"u1": 0.7}}, {"disturbances": {"x1": "0.1 * sin(t)", "u2": 0.1}}][
        rng.integers(3)
    ]
    simulation = {"x0": [0.1, 0, 0], "duration": 4, "tracking": rng.choice(["error", "feedforward"])}
    entry = rng.normal(size=(3, 1))

    def run(mass, **system):
        spec = {"system": time | features | system | {"A": mass @ A / 5, "B": mass @ B}, "objectives": LONE}
        worst_case = {"worst_case": {"B": mass @ entry, "gamma": 30}} if seed % 2 else {}
        return simulate(spec | worst_case | {"simulation": simulation | {"target": [0, 0.1, 0]}})

    plain, with_mass = run(np.eye(3)), run(E, E=E)
    assert with_mass["final_state"] == pytest.approx(plain["final_state"], abs=1e-7)
    assert with_mass["costs"] == pytest.approx(plain["costs"], rel=1e-6)


def test_a_mass_matrix_beside_matrices_that_change():
    def run(system):
        spec = {"system": system, "objectives": LONE, "horizon": 1, "simulation": {"x0": [1]}}
        return simulate(spec)["final_state"]

    assert run({"E": 2, "A": "2 * t", "B": 4}) == pytest.approx(run({"A": "t", "B": 2}), rel=1e-7)


def test_a_weight_on_outputs_with_several_objectives_and_no_own_weight_on_effort():
    M = np.array([[1.0, 1], [0, 2]])
    through = np.array([[0.3, 0.5]])
    system = {"A": A, "B": B, "C": C, "D": through, "M": M}
    objectives = [{"name": "a", "Qy": 2, "R": 0}, {"name": "b", "Q": 1, "Qy": 1, "R": 1}]
    design = solve({"system": system, "objectives": objectives})
    Bv, Dv = B @ np.linalg.inv(M), through @ np.linalg.inv(M)
    own, other = (one["K"] for one in design["objectives"])
    seen = C - Dv[:, :1] @ own
    best = gain(
        A - Bv[:, :1] @ own, Bv[:, 1:], np.eye(3) + seen.T @ seen, 1 + Dv[:, 1:] ** 2, seen.T @ Dv[:, 1:]
    )
    assert other == pytest.approx(best)


@pytest.mark.parametrize("limits", [{}, {"u1": 100}])
def test_an_output_with_feedthrough_steps_to_its_own_target(limits):
    """x' = -x + u with K = 1 goes from 0 to 2: x = 2 - 2 exp(-2t), u = 4 - x, and y = x + 3u ends at 8."""
    system = {"A": -1, "B": 1, "C": 1, "D": 3, "limits": limits}
    simulation = {"x0": [0], "target": [2], "duration": 3}
    run = simulate({"system": system, "objectives": [{"Q": 3, "R": 1}], "simulation": simulation})
    time = run["trajectory"]["time"]
    assert run["trajectory"]["y1"] == pytest.approx(8 + 4 * np.exp(-2 * time))
    metrics = run["metrics"]["outputs"]["y1"]
    assert metrics["settling_time"] == pytest.approx(np.log(50) / 2, rel=1e-5)
    assert metrics["final_error"] == pytest.approx(4 * np.exp(-6))


@pytest.mark.parametrize("seed", range(8))
def test_a_transfer_function_gets_the_poles_of_the_symmetric_root_locus(seed):
    rng = np.random.default_rng(seed)
    order = rng.integers(1, 5)
    den = rng.normal(size=order + 1)
    num = rng.normal(size=rng.integers(1, order + 2))
    spec = {"system": {"transfer": {"num": [0, *num], "den": den}}, "objectives": [{"Qy": 2, "R": 1}]}

    def squared(polynomial):
        return np.polymul(polynomial, polynomial * (-1.0) ** np.arange(len(polynomial))[::-1])

    roots = np.roots(np.polyadd(squared(den), 2 * squared(num)))
    poles = np.array(solve(spec)["poles"]) @ [1, 1j]
    assert np.poly(poles).real == pytest.approx(np.poly(roots[roots.real < 0]).real, rel=1e-6)


@pytest.mark.parametrize(
    ("system", "objective", "where"),
    [
        ({"transfer": {"num": [1, 0, 0], "den": [1, 1]}}, {"Qy": 1}, ["system.transfer", "num", "den"]),
        ({"transfer": {"num": 1, "den": [0, 2]}}, {"Qy": 1}, ["system.transfer", "den", "1"]),
        ({"transfer": {"num": "gian", "den": [1, 1]}}, {"Qy": 1}, ["system.transfer.num", "gian"]),
        ({"A": 1, "B": 1}, {"Qy": 1}, ["objectives.objective1.Qy", "system.C"]),
        ({"A": 1, "B": 1}, {}, ["objectives.objective1", "Q"]),
        ({"A": 1, "B": 1, "D": 1}, {"Q": 1}, ["system.D", "system.C"]),
        (
            {"A": 1, "B": [[1, 1]], "C": 1, "D": [[1, 1]]},
            {"Qy": 1, "R": 0},
            ["objectives.objective1", "D'Qy D"],
        ),
        ({"E": 2, "dynamics": {"x": "u1"}}, {"Q": 1}, ["system.E", "system.dynamics"]),
    ],
)
def test_mistakes(system, objective, where):
    with fails("invalid", *where):
        solve({"system": system, "objectives": [{"R": 1} | objective]})


def test_python_models():
    named = control.ss(A, B, C, D, 0.1, states=["p", "q", "r"])
    for system in (named, scipy.signal.StateSpace(A, B, C, D, dt=0.1), control.ss(A, B, C, D, True)):
        assert solve({"system": system, "objectives": LONE})["K"] == pytest.approx(gain(is_discrete=True))
    design = solve({"system": named, "objectives": LONE})
    assert (list(design["states"]), list(design["inputs"])) == (["p", "q", "r"], ["u1", "u2"])
    beside = {"model": scipy.signal.lti(A, B, C, D), "limits": {"u1": 50}}
    compared = compare_lqr({"system": beside, "objectives": LONE, "simulation": {"x0": [1, 0, 0]}})
    assert compared["controllers"]["nash"]["K"] == pytest.approx(gain())
    for lag in (control.tf(1, [1, 1]), scipy.signal.lti([1], [1, 1]), scipy.signal.lti([], [-1], 1)):
        assert solve({"system": lag, "objectives": [{"Qy": 3, "R": 1}]})["K"] == pytest.approx(
            np.ones((1, 1))
        )
    with fails("invalid", "spec", "NonlinearIOSystem"):
        solve({"system": control.nlsys(lambda t, x, u, p: x, states=1), "objectives": LONE})


def test_a_model_works_in_a_sweep_in_a_cascade_and_from_its_saved_spec(cli, tmp_path):
    (tmp_path / "lag.mat").write_bytes(mat({"A": -2.0, "B": 2.0, "E": 2.0, "states": cell("x")}))
    game = {"name": "g", "system": {"model": "lag.mat", "inputs": ["u1"]}, "objectives": [{"Q": "q", "R": 1}]}
    write("s.json", {"parameters": {"q": 3}, "system": {"model": "lag.mat"}, "games": [game]})
    rows = cli("sweep", "s.json", "--vary", "q=3,8", "--gains", "--format", "csv").rows
    assert [float(row["K.u1.x"]) for row in rows] == pytest.approx([1, 2])
    cli("solve", "s.json")
    (tmp_path / "lag.mat").unlink()
    write("again.json", json.loads((tmp_path / "outputs/s/solve.json").read_text())["spec"])
    assert cli("solve", "again.json", "--format", "json").json["games"][0]["K"] == [[pytest.approx(1)]]


def test_a_transfer_function_follows_its_parameters(cli):
    system = {"transfer": {"num": "k", "den": [1, 0]}}
    write("s.json", {"parameters": {"k": 1}, "system": system, "objectives": [{"Qy": 1, "R": 1}]})
    rows = cli("sweep", "s.json", "--vary", "k=2,5", "--format", "csv").rows
    assert [float(row["slowest_pole"]) for row in rows] == pytest.approx([-2, -5])


def test_a_script_s_own_variable_called_delay_is_not_read(solved):
    assert solved(SCRIPT + "delay = toc;")["K"] == pytest.approx(gain())
