"""Matrices from files, as people's programs save them."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import DOUBLE_INTEGRATOR, assert_failure, write

A = [[0.5, 1], [-2, -1250.25]]


@pytest.fixture
def read(cli, tmp_path):
    def run(name, data, key=""):
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / "in" / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        write("in/s.yaml", DOUBLE_INTEGRATOR.replace("[[0, 1], [0, 0]]", f"{{file: {name}, key: {key}}}"))
        return cli("check", "in/s.yaml", "--format", "json").json

    return run


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1\n-2,-1250.25\n",
        "0.5, 1,\r\n-2, -1250.25,\r\n,,\r\n",
        "0,5;1\n-2;-1250,25",
        "0,5;1\n-2;-1.250,25",
        "sep=;\n0,5;1\n-2;-1 250,25",
        '"0,5",1\n-2,"-1250,25"',
        '0.5,1\n-2,"-1,250.25"',
        "0.5\t1\n\n-2\t-1250.25",
        "   5.0000000e-01   1.0000000e+00\n  -2.0000000e+00  -1.2502500e+03\n",
        "0,5 1\n-2 -1250,25",
        "# saved by savetxt\n0.5 1\n\u22122 -1250.25",
        "position,speed\n0.5,1\n-2,-1250.25",
        "Plant matrix, 2024\n\n,position,speed\nposition,0.5,1\nspeed,-2,-1250.25\nmeasured in the lab",
        "Speed,Position,Remarks\n1,0.5,checked\n-1250.25,-2",
        ",b,a\na,1,0.5\nb,-1250.25,-2",
        ",0,1\n0,0.5,1\n1,-2,-1250.25",
        ",speed,position\nspeed,-1250.25,-2\nposition,1,0.5",
        "0.5,1\n-2,-1250.25".encode("utf-16"),
    ],
    ids=range(18),
)
def test_text(read, text):
    assert read("A.csv", text)["A"] == A


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def test_binary_files(read):
    assert read("A.npy", saved(np.save, np.asfortranarray(A, ">f4")))["A"] == A
    assert read("A.npz", saved(np.savez_compressed, A=A, B=[1]), "A")["A"] == A
    for form in "45":
        assert (
            read("A.mat", saved(scipy.io.savemat, {"only": scipy.sparse.csc_array(A)}, format=form))["A"] == A
        )
    assert read("A.MAT", saved(scipy.io.savemat, {"A": np.int8([[0, 1], [-2, 3]]), "B": 1}), "A")["A"] == [
        [0, 1],
        [-2, 3],
    ]


@pytest.mark.parametrize(
    ("name", "data", "where"),
    [
        ("A.csv", "1;1,234\n2;3", ["A.csv: line 1", "1,234"]),
        ("A.csv", "1;0,5\n0.5;3", ["A.csv: line 1", "0,5", "line 2", "0.5"]),
        ("A.csv", "0,5,1\n2,3", ["A.csv: line 2", "2", "line 1", "3"]),
        ("A.csv", "1,O\n2,3", ["A.csv: line 1", "O"]),
        ("A.csv", "O,1\n2,3", ["A.csv: line 1", "O"]),
        ("A.csv", "nan,nan\n1,2\n3,4", ["A.csv: line 1", "nan"]),
        ("A.csv", "1+2i,0\n0,1", ["A.csv: line 1", "1+2i"]),
        ("A.xlsx", b"PK\x03\x04\x00\x00", ["A.xlsx"]),
        ("A.npz", saved(np.savez, A=A, B=A), ["A.npz", "key", "A", "B"]),
        ("A.mat", saved(scipy.io.savemat, {"plant": {"A": A, "B": A}}), ["A.mat", "key", "plant.A"]),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_for_certain_is_refused(read, name, data, where):
    found = read(name, data)
    assert_failure(found, "invalid", "s.yaml:4: system.A.file")
    assert_failure(found, "invalid", *where)
