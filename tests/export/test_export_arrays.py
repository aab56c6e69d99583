"""The exported state-space matrices, against `simulate` and python-control."""

import control
import numpy as np
import pytest
import scipy.io
from exported import DT, STEPS, close_loop, drawn, error, simulated
from support import assert_close, write

from diffgame_cli import compare_lqr, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:control")


def arrays_of(cli, spec):
    assert cli("export", write("s.yaml", spec), "--type", "mat,npz").code == 0
    return dict(np.load("outputs/plant/controller.npz"))


def open_loop(spec, arrays):
    """From [u; reference; 1] to [command; x]."""
    system = spec["system"]
    A, B = system["A"], system["B"]
    C = system["C"] if "observer" in spec else np.eye(3)
    rest = np.eye(4, 6, 2)
    plant = control.ss(A, np.pad(B, ((0, 0), (0, 4))), np.eye(3), 0, DT * (system["time"] == "discrete"))
    plant = plant.sample(DT) if system["time"] == "sampled" else plant
    outputs = np.vstack((C, np.zeros((4, 3)), np.eye(3)))
    through = np.vstack((np.zeros((len(C), 6)), rest, np.zeros((3, 6))))
    controller = control.ss(*(arrays[name] for name in ("Ac", "Bc", "Cc", "Dc")), float(arrays["dt"]))
    both = control.append(controller, control.ss([], [], [], np.eye(3), plant.dt))
    return control.series(control.ss(plant.A, plant.B, outputs, through, plant.dt), both)


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
@pytest.mark.parametrize("features", ["M", "observer integral"])
def test_python_control_finds_the_same_response_and_margins(cli, time, features):
    spec = drawn(4, time, *features.split())
    arrays = arrays_of(cli, spec)
    loop = open_loop(spec, arrays)
    closed = control.feedback(loop, np.diag([1, 1, 0, 0, 0, 0])[:, :5], sign=1)
    given = np.tile(np.r_[0, 0, arrays["target"], 1][:, None], STEPS)
    start = np.r_[spec["simulation"]["x0"], arrays["xc0"]]
    response = control.forced_response(closed, DT * np.arange(STEPS), given, start)
    assert error(response.outputs.T, simulated(spec, "fgabc")) < 1e-7

    margins = compare_lqr(spec)["controllers"]["nash"]["margins"]
    frequencies = np.geomspace(1e-3, 1e4 if time == "continuous" else np.pi / DT, 2000)
    for index, name in enumerate("fg"):
        sensitivity = closed(1j * frequencies if time == "continuous" else np.exp(1j * frequencies * DT))
        peak = np.abs(1 + sensitivity[index, index] - 0.5).max()
        assert margins[name]["disk_margin"] == pytest.approx(1 / peak, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["observer integral limits D M", "integral limits error"])
def test_the_matrix_for_the_limits(cli, features):
    spec = drawn(3, "sampled", *features.split())
    arrays = arrays_of(cli, spec)

    def run(Baw):
        xc = arrays["xc0"].copy()

        def controller(time, y):
            w = np.r_[y, arrays["target"], 1]
            command = arrays["Cc"] @ xc + arrays["Dc"] @ w
            u = command.clip(arrays["lower"], arrays["upper"])
            xc[:] = arrays["Ac"] @ xc + arrays["Bc"] @ w + Baw @ (u - command)
            return u

        return error(close_loop(spec, controller), simulated(spec))

    assert run(arrays["Baw"]) < 1e-9
    assert run(0 * arrays["Baw"]) > 1e-2


def test_a_finite_horizon_has_the_part_before_the_gain(cli):
    spec = drawn(3, "sampled", "observer", "integral", "limits", "finite")
    arrays = arrays_of(cli, spec)
    assert "Ac" not in arrays
    xc = arrays["xc0"].copy()

    def controller(time, y):
        w = np.r_[y, arrays["target"], 1]
        known = arrays["Co"] @ xc + arrays["Do"] @ w
        K = arrays["K_schedule"][round(time / DT)]
        command = arrays["feedforward"] - K @ (known - np.r_[arrays["target"], 0, 0])
        u = command.clip(arrays["lower"], arrays["upper"])
        xc[:] = arrays["Ao"] @ xc + arrays["Bo"] @ np.r_[w, u, u - command]
        return u

    assert error(close_loop(spec, controller), simulated(spec)) < 1e-9


@pytest.mark.parametrize("features", [(), ("observer", "integral", "D")])
def test_both_files_hold_the_same(cli, features):
    spec = drawn(1, "sampled", *features)
    arrays = arrays_of(cli, spec)
    matlab = scipy.io.loadmat("outputs/plant/controller.mat")
    for name, array in arrays.items():
        if array.dtype.kind == "U":
            assert [cell.item() for cell in matlab[name].ravel()] == array.tolist()
        else:
            assert matlab[name].ravel().tolist() == array.ravel().tolist()
            assert array.ndim < 2 or matlab[name].shape == array.shape
    assert arrays["Bc"].shape == (len(arrays["controller_states"]), len(arrays["controller_inputs"]))
    if features:
        assert_close(arrays["L"], solve(spec)["observer"]["L"])
