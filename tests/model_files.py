"""Model files as other programs write them."""

import io
import tempfile
import zipfile
from pathlib import Path

import matio
import numpy as np
import openpyxl
import scipy.io
from matio.utils.matclass import MatlabOpaque

A = np.array([[0.5, 1, 0], [-2, -1.25, 3], [0, 0.1, -4]])
B = np.array([[0.0, 1], [2, 0], [-1, 0.5]])
C = np.array([[1.0, 0, 2]])
D = np.array([[0.0, 0.5]])
EMPTY = np.zeros((0, 0))
SHEET = "xl/worksheets/sheet1.xml"


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def mat(variables, **options):
    return saved(scipy.io.savemat, variables, **options)


def by_mat_io(variables, version):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.mat")
        matio.save_to_mat(str(path), variables, version=version)
        return path.read_bytes()


def cell(*texts):
    found = np.empty((len(texts), 1), object)
    found[:, 0] = [np.array([text]) for text in texts]
    return found


def struct(**fields):
    found = np.empty((1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        found[name][0, 0] = value
    return found


def ss(a=A, period=0.0, delay=0.0, states=("", "", ""), **more):
    """With the properties in which the Control System Toolbox keeps one."""
    delays = struct(Input=np.array([[0.0], [delay]]), Output=np.zeros((1, 1)), Internal=np.zeros((0, 1)))
    data = {"a": a, "b": B, "c": C, "d": D, "e": EMPTY, "StateName": cell(*states), "Delay": delays}
    inner = MatlabOpaque(data | {"Ts": np.array([[period]])}, "ltipack.ssdata")
    return MatlabOpaque({"Data_": inner, "InputName_": cell("fuel valve", "air"), **more}, "ss")


def idss(a=A, period=0.0, delay=0.0, letters="ABCDK", **more):
    """With the properties in which the System Identification Toolbox keeps one."""
    matrices = zip(letters, (a, B, C, D, np.ones((3, 1))), strict=True)
    parts = {
        name: MatlabOpaque({"Value_": value, "Free_": EMPTY}, "param.Continuous") for name, value in matrices
    }
    data = {
        "Structure": MatlabOpaque(parts | {"StateName": cell("p", "q", "r")}, "pmodel.ss"),
        "Delay": struct(Input=np.array([[0.0], [delay]]), Output=np.zeros((1, 1))),
        "Ts": np.array([[period]]),
    }
    outer = {"Data_": MatlabOpaque(data, "idpack.ssdata"), "InputName_": cell("fuel valve", "air")}
    return MatlabOpaque(outer | {"TimeUnit_": EMPTY, **more}, "idss")


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[0])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def archive(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in parts.items():
            packed.writestr(name, content)
    return file.getvalue()


def edited(data, old, new, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(data)) as packed:
        parts = {name: packed.read(name).decode() for name in packed.namelist()}
    assert old in parts[part]
    return archive(parts | {part: parts[part].replace(old, new)})
