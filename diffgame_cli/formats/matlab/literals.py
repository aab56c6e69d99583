"""The value of one expression in a script, if it is written in numbers and in values that are known.

From the weakest bond to the strongest: + and -; * / and \\; a sign; ^ and the transpose, from left to right.
Between square brackets a space parts two entries, so [1 -2] has two and [1 - 2] has one.
Colons and `end` are read only within indices.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import STATE_SPACE, check_shape
from diffgame_cli.formats.matlab.tokens import CLOSING, OPENING, Token
from diffgame_cli.linalg import Array, block_diagonal

CLASS = "#class"  # the field of a struct that makes it an object
UNSEEN = "#unseen"  # the variable that stands for all that `load` or the like may have made
_END = Token("mark", "", 0, False)
_FORTRAN_EXPONENTS = str.maketrans("dD,", "ee ")
_NOT_WHOLE = "has a size or an index that is not a whole number"
_WORK = 200_000_000  # entries made, in one script; a second or two
_FLOPS_IN_AN_ENTRY = 100
_WORST_CONDITION = 1e14
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "exp", "log", "log10", "abs", "sign", "deg2rad", "rad2deg")
    },
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    # Their zeros are exact, as in MATLAB, so that they have no sign.
    "sind": lambda degrees: np.sin(np.radians(degrees)) * (degrees % 180 != 0),
    "cosd": lambda degrees: np.cos(np.radians(degrees)) * (degrees % 180 != 90),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
}
_FILLED: dict[str, Callable[[int, int], Array]] = {
    "zeros": lambda rows, columns: np.zeros((rows, columns)),
    "ones": lambda rows, columns: np.ones((rows, columns)),
    "eye": np.eye,
}


class NotLiteralError(Exception):
    """The reason that an expression has no value. It follows "it is set on line N, which" in a message."""

    def __init__(self, reason: str, first_cause: str = "") -> None:
        super().__init__(reason)
        self.first_cause = first_cause


class Unknown(NamedTuple):
    """What a variable holds when its value is not known."""

    how: str  # a clause that says how it was set
    first_cause: str = ""  # the same of the variable with which the trouble began, if that is another
    is_design: bool = False  # then it is no part of a model


class Operations:
    """MATLAB's meaning of a few operators and functions, on 2-d arrays, with one budget for a script."""

    def __init__(self) -> None:
        self._work = 0

    def charge(self, shape: tuple[int, ...], flops: int = 0) -> None:
        """Count the work of making an array of this shape, beforehand. Raises InputError past a limit."""
        check_shape(shape)
        self._work += shape[0] * shape[1] + flops // _FLOPS_IN_AN_ENTRY
        if self._work > _WORK:
            raise InputError("its arithmetic is past the limit for a script. Save the model as a MAT-file")

    def binary(self, mark: str, left: Array, right: Array) -> Array:
        if (mark == "*" and left.size == 1) or (mark in ("*", "/") and right.size == 1):
            mark = "." + mark
        elif mark == "^" and left.size == right.size == 1:
            mark = ".^"
        if mark in _OPERATORS:
            self.charge(np.broadcast_shapes(left.shape, right.shape))
            return np.asarray(_OPERATORS[mark](left, right))
        if mark == "*":
            self.charge((len(left), right.shape[1]), left.size * right.shape[1])
            return left @ right
        if mark == "\\":
            return self.binary("./", right, left) if left.size == 1 else self._solved(left, right)
        if mark == "/":
            return self._solved(right.T, left.T).T
        raise NotLiteralError("takes a power of a matrix")

    def call(self, name: str, arguments: list[Array]) -> Array:
        first = arguments[0]
        sizes = np.concatenate([one.ravel() for one in arguments])
        if name in _FILLED and 0 < len(sizes) <= 2:
            shape = _whole_number(sizes[0]), _whole_number(sizes[-1])
            self.charge(shape)
            return _FILLED[name](*shape)
        if name == "blkdiag":
            self.charge((sum(map(len, arguments)), sum(one.shape[1] for one in arguments)))
            return block_diagonal(*arguments)
        if name == "size" and len(arguments) == 2 and sizes[-1] in (1, 2):
            return np.array([[first.shape[_whole_number(arguments[1]) - 1]]], float)
        if len(arguments) == 1 and (value := self._of_one(name, first)) is not None:
            return value
        raise NotLiteralError(f"calls {name}")

    def _of_one(self, name: str, value: Array) -> Array | None:
        if name in _ELEMENTWISE:
            self.charge(value.shape)
            return np.asarray(_ELEMENTWISE[name](value))
        if name == "diag" and 1 in value.shape:
            self.charge((value.size, value.size))
            return np.diag(value.ravel())
        if name == "diag":
            return value.diagonal()[:, None]
        if name == "inv":
            self.charge((len(value), len(value)))
            return self._solved(value, np.eye(len(value)))
        if name in ("size", "length"):
            return np.array([value.shape if name == "size" else [max(value.shape)]], float)
        return value if name in ("full", "sparse", "double") else None

    def _solved(self, matrix: Array, right: Array) -> Array:
        self.charge(right.shape, len(matrix) * (10 * matrix.size + right.size))
        if not np.linalg.cond(matrix) < _WORST_CONDITION:
            raise NotLiteralError("divides by a singular matrix")
        return np.linalg.solve(matrix, right)


class LiteralParser:
    """An evaluator of one expression, to an array, a list of strings or a dict of fields.

    A variable whose value is not known holds an Unknown.
    """

    def __init__(self, tokens: list[Token], variables: Mapping[str, Any], operations: Operations) -> None:
        self._tokens = [*tokens, _END, _END]
        self._position = 0
        self._variables = variables
        self._operations = operations
        self._brackets = ["("]
        self._ends: list[int] = []  # what `end` means in each of the indices that are being read

    def value(self) -> Any:
        """Return the value of the whole expression. Raises NotLiteralError."""
        value = self._sum()
        self._expect("")
        return value

    def places(self, matrix: Array) -> tuple[Any, Any]:
        """Return the rows and columns in the matrix that the whole expression, such as (:, 1), picks."""
        places = self._places(matrix)
        self._expect("")
        return places

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    @property
    def _starts_an_entry(self) -> bool:
        return self._brackets[-1] != "(" and self._next.follows_space

    def _take(self) -> Token:
        self._position += self._next is not _END
        return self._tokens[self._position - 1]

    def _expect(self, mark: str) -> None:
        if self._next.text != mark:
            raise NotLiteralError(f"uses '{self._next.text.strip()[:20]}'")
        self._take()

    def _range(self) -> Any:
        parts = [self._sum()]
        while self._ends and self._next.text == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        first, *steps, last = (_whole_number(_numbers(part), least=-np.inf) for part in parts)
        step = steps[0] if steps else 1
        count = max(0, (last - first) // step + 1) if step else 0
        self._operations.charge((1, count))
        return first + step * np.arange(count, dtype=float)[None]

    def _sum(self) -> Any:
        value = self._product()
        while self._next.text in ("+", "-"):
            if self._starts_an_entry and not self._tokens[self._position + 1].follows_space:
                break
            value = self._operations.binary(self._take().text, _numbers(value), _numbers(self._product()))
        return value

    def _product(self) -> Any:
        value = self._signed(with_powers=True)
        while self._next.text in ("*", "/", "\\", ".*", "./"):
            mark = self._take().text
            value = self._operations.binary(mark, _numbers(value), _numbers(self._signed(with_powers=True)))
        return value

    def _signed(self, with_powers: bool) -> Any:
        is_negative = False
        while self._next.text in ("+", "-"):
            is_negative ^= self._take().text == "-"
        value = self._operand()
        while with_powers and self._next.text in ("^", ".^", "'", ".'"):
            mark = self._take().text
            if mark.endswith("^"):
                exponent = _numbers(self._signed(with_powers=False))
                value = self._operations.binary(mark, _numbers(value), exponent)
            elif not isinstance(value, list):
                value = _numbers(value).T
        return self._operations.binary("-", np.zeros((1, 1)), _numbers(value)) if is_negative else value

    def _operand(self) -> Any:
        token = self._next
        if token.kind in ("number", "row"):
            return np.array([self._take().text.translate(_FORTRAN_EXPONENTS).split()], float)
        if token.kind == "string":
            return [self._take().text[1:-1]]
        if token.kind == "name":
            return self._named()
        if token.text in ("[", "{"):
            return self._joined(self._entries())
        if token.text != "(":
            raise NotLiteralError(f"uses '{token.text.strip()}'" if token.text else "is incomplete")
        (value,) = self._arguments()
        return value

    def _named(self) -> Any:
        name = self._take().text
        if name == "end" and self._ends:
            return np.full((1, 1), float(self._ends[-1]))
        if name not in self._variables:
            if self._next.text == "(" and not self._starts_an_entry:
                return self._called(name)
            if name == "pi":
                return np.full((1, 1), np.pi)
        value = self._variables.get(name)
        while isinstance(value, dict) and self._next.text == ".":
            self._take()
            field = self._take().text
            name = f"{name}.{field}"
            value = value.get(field)
        if value is None and UNSEEN not in self._variables:
            raise NotLiteralError(f"uses {name} before anything sets it")
        if value is None or isinstance(value, Unknown):
            unknown = value or self._variables[UNSEEN]
            raise NotLiteralError(f"uses {name}", unknown.first_cause or unknown.how)
        if self._next.text == "(" and not self._starts_an_entry:
            return _numbers(value)[self._places(value)]
        return value

    def _places(self, matrix: Array) -> tuple[Any, Any]:
        """Read (i, j), or (k), which counts down the columns. Return rows and columns from 0, for NumPy."""
        self._open()
        if self._has_another_argument():
            rows = self._index(len(matrix)).ravel(order="F")
            self._expect(",")
            columns = self._index(matrix.shape[1]).ravel(order="F")
            self._operations.charge((len(rows), len(columns)))
            rows, columns = np.broadcast_arrays(rows[:, None], columns)
        else:
            is_colon = self._next.text == ":"
            index = self._index(matrix.size)
            if not is_colon and 1 in index.shape and matrix.shape.count(1) == 1:  # it lies as the vector does
                index = index.reshape((1, -1) if len(matrix) == 1 else (-1, 1))
            columns, rows = np.divmod(index, len(matrix) or 1)
        self._brackets.pop()
        self._expect(")")
        return rows, columns

    def _has_another_argument(self) -> bool:
        depth = 0
        for position in range(self._position, len(self._tokens)):
            text = self._tokens[position].text
            if depth == 0 and text in (",", ")"):
                return text == ","
            depth += (text in OPENING) - (text in CLOSING)
        return False

    def _index(self, length: int) -> Any:
        """Read one index into a dimension of that length, and return its entries, counted from 0."""
        if self._next.text == ":":
            self._take()
            index = np.arange(1.0, length + 1)[:, None]
        else:
            self._ends.append(length)
            index = _numbers(self._range())
            self._ends.pop()
        self._operations.charge(index.shape)
        if (index % 1).any():
            raise NotLiteralError(_NOT_WHOLE)
        if ((index < 1) | (index > length)).any():
            raise NotLiteralError("indexes past the size of a matrix")
        return index.astype(int) - 1

    def _called(self, name: str) -> Any:
        try:
            arguments = self._arguments()
        except NotLiteralError as error:
            reason = f"calls {name} and {str(error).rpartition(' and ')[2]}"
            raise NotLiteralError(reason, error.first_cause) from None
        if name in ("ss", "dss"):
            return _state_space("ABCDE" if name == "dss" else "ABCD", arguments)
        if not all(isinstance(argument, np.ndarray) for argument in arguments):
            raise NotLiteralError(f"calls {name}")
        return self._operations.call(name, arguments)

    def _arguments(self) -> list[Any]:
        self._open()
        arguments = [self._range()]
        while self._next.text == ",":
            self._take()
            arguments.append(self._range())
        self._brackets.pop()
        self._expect(")")
        return arguments

    def _entries(self) -> list[list[Any]]:
        self._open()
        rows: list[list[Any]] = [[]]
        while self._next.text not in ("]", "}"):
            if self._next.text in (";", "\n"):
                rows.append([])
            elif self._next.text != ",":
                rows[-1].append(self._range())
                if not self._next.follows_space and self._next.text not in (",", ";", "\n", "]", "}"):
                    self._expect(",")
                continue
            self._take()
        is_cell = self._brackets.pop() == "{"
        self._take()
        if is_cell and not all(isinstance(entry, list) for row in rows for entry in row):
            raise NotLiteralError("makes a cell of numbers")
        return [row for row in rows if row]

    def _open(self) -> None:
        self._brackets.append(self._take().text)
        if len(self._brackets) > limits.NESTING:
            raise NotLiteralError(f"nests brackets more than {limits.NESTING} deep")

    def _joined(self, rows: list[list[Any]]) -> Any:
        entries = [entry for row in rows for entry in row]
        if entries and all(isinstance(entry, list) for entry in entries):
            self._operations.charge((1, sum(map(len, entries))))
            return [text for entry in entries for text in entry]
        self._operations.charge((1, sum(_numbers(entry).size for entry in entries)))
        filled = [[entry for entry in row if entry.size] for row in rows]
        strips = [np.hstack(row) for row in filled if row]
        return np.vstack(strips) if strips else np.zeros((0, 0))


def _numbers(value: Any) -> Array:
    if not isinstance(value, np.ndarray):
        raise NotLiteralError("does arithmetic on text, a struct or a model")
    return value


def _state_space(names: str, arguments: list[Any]) -> dict[str, Any]:
    """Return the fields of ss(A, B, C, D), which a sample time and name-value pairs may follow."""
    matrices = list(map(_numbers, arguments[: len(names)]))
    rest = arguments[len(names) :]
    if len(rest) % 2:
        rest = [["Ts"], _numbers(rest[0]), *rest[1:]]
    if len(matrices) < len(names) or not all(isinstance(name, list) for name in rest[::2]):
        raise NotLiteralError("converts another kind of model")
    properties = {name[0]: value for name, value in zip(rest[::2], rest[1::2], strict=True)}
    return {CLASS: STATE_SPACE, **dict(zip(names, matrices, strict=True)), **properties}


def _whole_number(value: Any, least: float = 0) -> int:
    number = np.asarray(value)
    if number.size != 1 or not least <= number.item() < np.inf or number.item() % 1:
        raise NotLiteralError(_NOT_WHOLE)
    return int(number.item())
