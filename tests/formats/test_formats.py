"""Formats are recognised by their content, and give the matrix that was saved or a refusal."""

import gzip
import struct as packing
import sys
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from model_files import A, B, by_mat_io, cell, mat, saved, ss, struct
from support import fails

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.matrices import matrix_from, open_file


def read(data, key=None, name="anything.csv"):
    return matrix_from(open_file(data if isinstance(data, bytes) else data.encode(), name), key).values


def printed(show):
    def write(matrix):
        with np.printoptions(precision=17, linewidth=60):
            return show(matrix).encode()

    return write


def octave_text(matrix):
    rows = "".join(" " + " ".join(map(repr, row)) + "\n" for row in matrix.tolist())
    return f"# name: M\n# type: matrix\n# rows: {len(matrix)}\n# columns: {matrix.shape[1]}\n{rows}\n\n"


WRITERS = {
    "dense Matrix Market": lambda matrix: saved(scipy.io.mmwrite, matrix),
    "sparse Matrix Market": lambda matrix: saved(scipy.io.mmwrite, scipy.sparse.coo_array(matrix)),
    "gzip": lambda matrix: gzip.compress(saved(scipy.io.mmwrite, matrix)),
    "npy": lambda matrix: saved(np.save, matrix),
    "npz": lambda matrix: saved(np.savez, matrix),
    "version 4": lambda matrix: mat({"M": matrix}, format="4"),
    "version 7": lambda matrix: mat({"M": scipy.sparse.csc_array(matrix)}, do_compression=True),
    "struct": lambda matrix: mat({"plant": {"inner": {"M": matrix}}}),
    "version 7.3": lambda matrix: by_mat_io({"M": matrix}, "v7.3"),
    "sparse 7.3": lambda matrix: by_mat_io({"M": scipy.sparse.csc_array(matrix)}, "v7.3"),
    "print": printed(str),
    "repr": printed(repr),
    "list": lambda matrix: f"M = {matrix.tolist()}".encode(),
    "Octave": lambda matrix: ("# Created by Octave 9.2.0\n" + octave_text(matrix)).encode(),
    "script": lambda matrix: f"n = 1;\nclear\nM = [{str(matrix.tolist()).replace('], ', ']; ')}];".encode(),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_random_matrices_come_back_exactly_under_any_file_name(writer):
    rng = np.random.default_rng(0)
    for draw in range(24):
        rows, columns = rng.integers(1, 7, 2)
        matrix = rng.normal(size=(rows, rows if draw % 3 else columns)) * (rng.random((rows, 1)) < 0.9)
        matrix = [matrix, matrix + matrix.T, matrix - matrix.T][draw % 3] if draw % 3 else matrix
        matrix = matrix.round(6) * 2.0 ** rng.integers(-3, 4)
        found = read(WRITERS[writer](matrix), name=rng.choice(["a.csv", "a.mat", "rail.A", "a.npy"]))
        assert found.shape == matrix.shape
        assert found == pytest.approx(matrix, abs=1e-16)


OCTAVE = f"""\
# Created by Octave 9.2.0, Mon Jan 01 10:00:00 2024 UTC <someone@somewhere>
# name: f
# type: function handle
@<anonymous>
@(x) k * x
# length: 1
# name: k
# type: scalar
3


# name: plant
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: names
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 1
x

# name: <cell-element>
# type: string
# elements: 1
# length: 1
v

{octave_text(B)}
# name: I
# type: diagonal matrix
# rows: 2
# columns: 2
3
4


# name: S
# type: global sparse matrix
# nnz: 2
# rows: 2
# columns: 3
2 1 5
1 3 -1


# name: W
# type: int32 matrix
# ndims: 2
 2 2
  1
  2
  3
  4


# name: Z
# type: complex scalar
(1,2)
"""


@pytest.mark.parametrize(
    ("data", "key", "expected"),
    [
        (OCTAVE, "plant.M", B),
        (OCTAVE, "I", [[3, 0], [0, 4]]),
        (OCTAVE, "S", [[0, 0, -1], [5, 0, 0]]),
        (OCTAVE, "W", [[1, 3], [2, 4]]),
        (
            "%%MatrixMarket matrix coordinate real general\r\n%\r\n\r\n1 2 2\r\n1 2 1D1\r\n1 2 1",
            None,
            [[0, 11]],
        ),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n1 2 7", None, [[0, 7], [7, 0]]),
        ("A =\n\n   1.0e+03 *\n\n    1.5000   0\n   -2.0000   0.2500\n", "A", [[1500, 0], [-2000, 250]]),
        (
            "A =\n\n  Columns 1 through 2\n\n 1 2\n 4 5\n\n  Column 3\n\n 3\n 6\n",
            None,
            [[1, 2, 3], [4, 5, 6]],
        ),
        ("[[1 2]\n [3 4]]".encode("utf-16"), None, [[1, 2], [3, 4]]),
        ("array([[1., 2.]], dtype=float32)", None, [[1, 2]]),
        ("[1 2; 3 4]", None, [[1, 2], [3, 4]]),
        ("dt = 0.1\n1,2\n3,4", None, [[1, 2], [3, 4]]),
        (mat({"plants": np.hstack([struct(A=A), struct(A=2 * A)])}), "plants.2.A", 2 * A),
        (by_mat_io({"plant": struct(A=A, names=cell("x"))}, "v7.3"), "plant.A", A),
        (by_mat_io({"sys": ss(), "B": B}, "v7"), "B", B),
        (by_mat_io({"sys": ss(), "B": B}, "v7"), "sys.A", A),
        (by_mat_io({"all": struct(sys=ss(), B=B)}, "v7"), "all.sys.A", A),
    ],
    ids=range(17),
)
def test_a_matrix_is_found(data, key, expected):
    assert read(data, key).tolist() == np.array(expected).tolist()


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("data", "key", "names"),
    [
        (MARKET + "2 2 3\n1 1 1\n2 2 1\n", None, ["3", "2"]),
        (MARKET + "2 2 1\n0 0 1\n", None, ["(0, 0)"]),
        (MARKET + "2 2 1\n1 1 0,93\n", None, ["0,93"]),
        (MARKET + "90000 90000 0\n", None, ["90000 x 90000"]),
        (MARKET.replace("real", "pattern") + "2 2 1\n1 1\n", None, ["pattern"]),
        (str(np.eye(50)), None, ["'...'"]),
        (str(1j * A), None, ["0.+0.5j"]),
        (OCTAVE, "Z", ["Z", "complex scalar"]),
        (OCTAVE, "k", ["k"]),
        (OCTAVE, "plant", ["key", "plant.names", "plant.M"]),
        (OCTAVE.replace(" 2.0 0.0\n", ""), "plant.M", ["M"]),
        (mat({"A": A}), "A.x", ["A", "x"]),
        (mat({"plant": {"A": A}}), "plant.a", ["plant.a", "plant.A"]),
    ],
    ids=range(13),
)
def test_what_is_doubtful_is_refused(data, key, names):
    with fails("invalid", "", *names):
        read(data, key)


def test_a_missing_reader_is_named_and_spoils_nothing_else(monkeypatch):
    workspace = by_mat_io({"sys": ss(), "A": A, "all": struct(sys=ss(), B=B)}, "v7")
    newest = by_mat_io({"A": A}, "v7.3")
    for module in ("matio", "h5py"):
        monkeypatch.setitem(sys.modules, module, None)
    assert read(workspace, "A").tolist() == A.tolist()
    assert read(workspace, "all.B").tolist() == B.tolist()
    for data, key in ((workspace, "sys.A"), (workspace, "all.sys.A"), (newest, "A")):
        with fails("invalid", "", "diffgame[files]"):
            read(data, key)


def test_unpacked_sizes_are_limited(monkeypatch):
    zeros = np.zeros((600, 600))
    files = [
        gzip.compress(saved(np.save, zeros)),
        saved(np.savez_compressed, zeros),
        mat({"plant": {"A": zeros}}, do_compression=True),
        by_mat_io({"A": zeros}, "v7.3"),
    ]
    monkeypatch.setattr(limits, "DATA_BYTES", 2**20)
    for data in files:
        with fails("invalid", "", "1 MiB"):
            read(data)


def test_a_cell_that_claims_a_billion_elements_is_not_made():
    data = mat({"plant": {"names": cell("x", "y", "z")}})
    claim = data.replace(packing.pack("<2i", 3, 1), packing.pack("<2i", 10**9, 1))
    body = zlib.compress(claim[128:])
    for file in (claim, claim[:128] + packing.pack("<2I", 15, len(body)) + body):
        with fails("invalid", "", "1000000000 x 1"):
            read(file)


def test_a_link_to_another_file_is_not_followed(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["A"] = A
    (tmp_path / "a.mat").write_bytes(by_mat_io({"B": B}, "v7.3"))
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["A"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "A")
    with fails("invalid"):
        read((tmp_path / "a.mat").read_bytes(), "A")


def test_no_damaged_byte_of_a_mat_file_gets_past_a_refusal():
    """SciPy's own reader ends the process on some of these."""
    data = mat({"p": {"A": A[:1], "S": scipy.sparse.csc_array(B), "names": cell("x")}})
    refused = 0
    for place in range(128, len(data)):
        for byte in (0, 8, 14, 99):
            try:
                contents = open_file(data[:place] + bytes([byte]) + data[place + 1 :], "p.mat")
                matrix_from(contents, "p.S")
            except InputError:
                refused += 1
    assert refused > len(data)


def test_a_size_that_is_overstated_as_octave_does_is_harmless():
    data = bytearray(mat({"p": {"A": A, "B": B}}))
    member = data.index(packing.pack("<I", 14), 136)
    packing.pack_into("<I", data, member + 4, packing.unpack_from("<I", data, member + 4)[0] + 8)
    assert read(bytes(data), "p.B").tolist() == B.tolist()
