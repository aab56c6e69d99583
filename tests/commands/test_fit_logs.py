"""`diffgame fit` on logs as loggers leave them. Each shows K = [2, 3], the LQR gain for Q = diag(4, 5)."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.linalg as sl
import yaml
from support import DOUBLE_INTEGRATOR, assert_close, assert_failure, fails, game, write

import diffgame_cli
from diffgame_cli.analysis.fitting.regression import estimate_gain

pytestmark = pytest.mark.usefixtures("cli")  # for its empty working folder

SPEC = yaml.safe_load(DOUBLE_INTEGRATOR)
NAMES = ["time", "position", "speed", "u1"]
K = np.array([[2.0, 3]])
MIDNIGHT = datetime(2024, 2, 29, 23, 59, 58)


def run(rows=60, step=0.1, x0=(1, 1)):
    time = step * np.arange(rows)
    x = np.array([sl.expm(np.array([[0, 1], [-2, -3]]) * t) @ x0 for t in time])
    return np.column_stack((time, x, -x @ K.T))


RUN = run()
COLUMNS = dict(zip(NAMES, RUN.T, strict=True))


def lines(spelling="{:.12e}", rows=RUN):
    return [",".join(NAMES), *(",".join(map(spelling.format, row)) for row in rows.tolist())]


def saved(rows, end="\n"):
    Path("log.csv").write_text("\n".join(rows) + end)
    return "log.csv"


def fitted(log, spec=SPEC, rows=60, **keys):
    answer = diffgame_cli.fit(spec, trajectory=log, **keys)
    assert_close(answer["given_K"], K, 1e-6)
    assert answer["log"]["rows_used"] == rows
    return answer


def warned(answer, *places):
    assert len(answer["warnings"]) == len(places), answer["warnings"]
    assert all(place in warning for place, warning in zip(places, answer["warnings"], strict=True))


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (COLUMNS, {"oned_as": "column"}),
        (COLUMNS | {"note": "rig 2", "A": np.eye(2)}, {"do_compression": True}),
        (COLUMNS, {"format": "4"}),
        ({"log": COLUMNS, "settings": {"speed": 3}}, {}),
        ({"out": {"run": COLUMNS}}, {}),
    ],
)
def test_a_mat_file(variables, options):
    scipy.io.savemat("log.mat", variables, **options)
    warned(fitted("log.mat"))


def test_other_files_of_vectors():
    np.savez(
        "log.npz", **COLUMNS | {"time": np.datetime64(MIDNIGHT) + np.arange(60) * np.timedelta64(1, "s")}
    )
    script = "".join(f"{name} = {values.tolist()};\n" for name, values in COLUMNS.items())
    octave = "".join(
        f"# name: {name}\n# type: matrix\n# rows: 60\n# columns: 1\n" + "".join(f"{v}\n" for v in values)
        for name, values in COLUMNS.items()
    )
    Path("log.csv.gz").write_bytes(gzip.compress("\n".join(lines()).encode()))
    for name in ("log.npz", write("log.m", script), write("log.txt", octave), "log.csv.gz"):
        fitted(name)


def test_estimates_in_a_struct_of_their_own():
    estimates = {name: COLUMNS[name] for name in ("position", "speed")}
    scipy.io.savemat("log.mat", {"estimate": estimates, "u1": COLUMNS["u1"], "position": np.zeros(60)})
    spec = SPEC | {"system": SPEC["system"] | {"C": [[1, 0]]}, "observer": {"poles": [-5, -6]}}
    fitted("log.mat", spec)


def test_mat_files_that_are_refused():
    scipy.io.savemat("log.mat", {"first": COLUMNS | {"u1": COLUMNS["speed"]}, "second": COLUMNS})
    with fails("invalid", "log.mat", "first", "second", "--key"):
        fitted("log.mat")
    fitted("log.mat", key="second")
    for variables, name in [
        (COLUMNS | {"u1": COLUMNS["u1"][1:]}, "59"),
        (COLUMNS | {"speed": RUN}, "speed"),
        (COLUMNS | {"speed": 1j * RUN[:, 2]}, "speed"),
        ({"data": RUN}, "data"),
    ]:
        scipy.io.savemat("log.mat", variables)
        with fails("invalid", "log.mat", name):
            fitted("log.mat")


@pytest.mark.parametrize("units", ["s,m,m/s,N", "[s],[mm],[1/s],[%]", "sec,°,rpm,", "s,1,1/s,-"])
def test_a_row_of_units(units):
    header, *rows = lines()
    warned(fitted(saved([header, units, *rows])), "line 2")


def test_units_that_are_not_the_specs():
    spec = SPEC | {"system": SPEC["system"] | {"units": {"position": "m", "speed": "m/s"}}}
    warned(fitted(saved(["time,position (mm),speed [m/s],u1", *lines()[1:]]), spec), "position in mm")


MOVING = SPEC | {"simulation": {"target": ["0.3 * t", 0]}}
CLOCKS = {
    "iso": lambda date: date.isoformat(),
    "zone": lambda date: date.isoformat(" ", "milliseconds") + "+02:00",
    "clock": lambda date: f"{date:%H:%M:%S.%f}",
    "american": lambda date: f"{date:%m/%d/%Y %I:%M:%S.%f %p}",
    "unix": lambda date: f"{1.7e9 + (date - MIDNIGHT).total_seconds():.3f}",
    "unix_ms": lambda date: f"{1.7e12 + 1000 * (date - MIDNIGHT).total_seconds():.0f}",
}


def following():
    """The run about a target that moves, so that only the right times give the right gain."""
    return COLUMNS | {"position": RUN[:, 1] + 0.3 * RUN[:, 0]}, [
        MIDNIGHT + timedelta(seconds=t) for t in RUN[:, 0]
    ]


@pytest.mark.parametrize("clock", CLOCKS)
def test_timestamps(clock):
    columns, dates = following()
    del columns["time"]
    pd.DataFrame({"Timestamp": map(CLOCKS[clock], dates)} | columns).to_csv("log.csv", index=False)
    fitted("log.csv", MOVING)


def test_times_from_python_a_workbook_and_in_milliseconds():
    columns, dates = following()
    frame = pd.DataFrame(columns | {"time": dates})
    fitted(frame, MOVING)
    fitted(frame.astype({"time": "datetime64[ns]"}), MOVING)
    book = openpyxl.Workbook()
    for row in (NAMES, ["", "m", "m/s", "N"], *frame.itertuples(index=False)):
        book.active.append(list(row))
    book.active["C9"] = "#N/A"
    book.save("log.xlsx")
    fitted("log.xlsx", MOVING, rows=59)
    fitted({"time (ms)": 1000 * columns.pop("time")} | columns, MOVING)


def test_a_time_that_cannot_be_read():
    clock = ["12:00:00"] * 59 + ["noon"]
    with fails("invalid", "trajectory: line 61", "noon"):
        fitted(COLUMNS | {"time": clock})
    warned(fitted({"timestamp": clock} | {name: COLUMNS[name] for name in NAMES[1:]}), "timestamp")


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A", "-", "inf"])
def test_gaps(gap):
    cells = [line.split(",") for line in lines()]
    cells[1][1] = cells[7][0] = cells[8][3] = gap
    answer = fitted(saved(map(",".join, cells)), rows=57)
    warned(answer, "line 2")
    assert answer["log"]["rows_with_gaps"] == 3


def test_too_many_gaps_are_refused_but_only_in_columns_that_are_needed():
    holed = np.where(np.arange(60) % 4 == 1, np.nan, RUN[:, 2])
    scipy.io.savemat("log.mat", COLUMNS | {"speed": holed})
    with fails("invalid", "log.mat", "15", "row 2", "speed"):
        fitted("log.mat")
    warned(fitted(COLUMNS | {"temperature": holed}))


def test_missing_rows_of_a_sampled_log_with_jitter():
    rows = np.delete(RUN, [10, 11, 30], axis=0)
    rows[1:, 0] += np.random.default_rng(0).uniform(-0.015, 0.015, 56)
    spec = SPEC | {"system": SPEC["system"] | {"time": "sampled", "dt": 0.1}}
    warned(fitted(saved(lines(rows=rows)), spec, rows=57), "line 11")


@pytest.mark.parametrize("spelling", ["{:.7e}", "{:.8f}", '"{:.8f}"'])
def test_a_last_line_cut_anywhere(spelling):
    *rows, last = lines(spelling, RUN[:20])
    for length in (1, len(last) // 2, *range(last.rindex(","), len(last))):
        warned(fitted(saved([*rows, last[:length]], end=""), rows=19), "line 21")
    warned(fitted(saved([*rows, last], end=""), rows=20))


@pytest.mark.parametrize(("reversed_name", "named"), [("u1", "inputs"), ("speed", "speed")])
def test_a_reversed_sign_is_named(reversed_name, named):
    with fails("failed", "", "unstable", "opposite sign", named):
        fitted(COLUMNS | {reversed_name: -COLUMNS[reversed_name]})


def test_a_gain_that_no_sign_makes_stable(cli):
    """For x'' = 6 x + u, the gain [2, 3] gives the poles 1 and -4."""
    spec = write("s.yaml", SPEC | {"system": SPEC["system"] | {"A": [[0, 1], [6, 0]]}})
    done = cli("fit", spec, "--trajectory", saved(lines()))
    assert_failure(done, "failed", "", "unstable", "1")
    assert "opposite" not in done.err


def test_durations_from_python_are_seconds():
    spec = SPEC | {"simulation": {"target": ["t", 0]}}
    log = dict(zip(NAMES, RUN.T, strict=True))
    log["position"] = log["position"] + log["time"]
    fitted(log | {"time": pd.to_timedelta(log["time"], unit="s")}, spec)


def test_a_reversed_sign_on_a_plant_that_stays_stable():
    x = np.exp(-3 * RUN[:, 0])
    with fails("failed", "", "opposite sign"):
        diffgame_cli.fit(game([[-2]], [[[1]]], [1], [1]), trajectory={"x1": x, "u1": x})


def noisy(rows, is_multiplicative, seed):
    size = np.abs(rows) if is_multiplicative else np.sqrt((rows**2).mean(axis=0))
    return rows + 0.02 * size * np.random.default_rng(seed).normal(size=rows.shape)


def scores(is_multiplicative, draws, limit=None):
    """The errors of the gain and of the weights in their standard errors, a row for each noisy log."""
    rows = run(1000, 0.005)[:, 1:]
    if limit:
        rows[:, 2] = rows[:, 2].clip(-limit, limit)
    found = []
    for seed in range(draws):
        log = dict(zip(NAMES[1:], noisy(rows, is_multiplicative, seed).T, strict=True))
        answer = diffgame_cli.fit(SPEC, {"system.limits.u1": limit} if limit else {}, trajectory=log)
        weights = zip(answer["weights"], (4, 5), strict=True)
        of_gain = (answer["given_K"] - K) / answer["log"]["standard_errors"]
        found.append(
            [*of_gain[0], *((one["fitted"] - true) / one["standard_error"] for one, true in weights)]
        )
    return np.array(found)


@pytest.mark.parametrize("limit", [None, 1.5])
def test_standard_errors_under_multiplicative_noise(limit):
    spread = np.sqrt((scores(True, 12, limit) ** 2).mean(axis=0))
    assert (spread > 0.5).all() and (spread < 1.5).all()


@pytest.mark.parametrize("is_multiplicative", [False, True])
def test_the_covariance_is_that_of_many_draws(is_multiplicative):
    """Noise on the states is common to both inputs, so the errors of their gains are correlated."""
    x = run(500, 0.01)[:, 1:3]
    gain = np.array([[2, 3], [3, 2]])
    errors = []
    for seed in range(300):
        rows = noisy(np.hstack((x, -x @ gain.T)), is_multiplicative, seed)
        estimate = estimate_gain(rows[:, :2], rows[:, 2:], np.ones(500, bool), np.ones(2))
        miss = estimate.evidence.weighted(gain - estimate.evidence.K)
        errors.append(miss @ np.linalg.solve(estimate.covariance, miss))
        assert estimate.allows(gain) and not estimate.allows(1.2 * gain)
    assert np.mean(errors) == pytest.approx(4, rel=0.2)


def test_multiplicative_noise_is_not_taken_for_a_second_mode():
    rows = run(1000, 0.03, (1, -1))[:, 1:]
    for seed in range(5):
        log = noisy(rows, True, seed)
        assert estimate_gain(log[:, :2], log[:, 2:], np.ones(1000, bool), np.ones(2)).open_states == [0, 1]
