"""Every way to write a matrix, MATLAB's and NumPy's included, as one form that is quick to evaluate again."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions import Expression, parse
from diffgame_cli.formats.contents import Labelled
from diffgame_cli.linalg import Array
from diffgame_cli.spec.parsing.document import Map, Seq, new_seq
from diffgame_cli.spec.parsing.mistakes import under
from diffgame_cli.wording import quoted, suggestion

Loader = Callable[[str, str | None], Labelled]  # a data file's name and key
_PathOf = Callable[[tuple[int, ...]], Path]  # from an entry's index to where it is written
_WRAPPED = re.compile(r"(?:np\.|numpy\.)?(?:array|matrix)\((.*?)(?:,\s*dtype=[\w.']+\s*)?\)", re.DOTALL)
_FACTOR = re.compile(r"\s*(1\.0e[-+]\d+)\s*\*\s*\n")
_BINARY = "*/^<>="


@dataclass(frozen=True)
class MatrixForm:
    """A number (0-d), a flat list or diagonal (1-d) or rows (2-d). Paths are relative to the matrix."""

    constants: Array
    formulas: tuple[tuple[tuple[int, ...], Expression, Path], ...] = ()
    mistakes: tuple[Mistake, ...] = ()  # of single entries; the shape is still known
    diagonal: bool = False
    keys: tuple[str, ...] | None = None  # the names of the entries, if they were given by name
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for _, expression, _ in self.formulas for name in expression.names)


def form_of(node: Any, load: Loader) -> MatrixForm:
    """Return the form of a node, which keeps it for the next time. Raises Mistake."""
    if isinstance(node, str):
        return _from_text(node)
    if node is None:
        raise Mistake("the value is missing", "Give a number or a matrix.")
    if node.compiled is None:
        node.compiled = _from_list(node) if isinstance(node, Seq) else _from_map(node, load)
    form: MatrixForm = node.compiled
    return form


def data_node(data: Labelled) -> Seq:
    """Return a node that stands in a spec for a matrix that is not written there."""
    node = new_seq([f"a matrix of shape {data.values.shape}"])
    node.compiled = MatrixForm(data.values, row_labels=data.row_labels, column_labels=data.column_labels)
    return node


@lru_cache(maxsize=256)
def _from_text(text: str) -> MatrixForm:
    # An expression may well run over several lines, as a matrix does.
    if _looks_like_matrix(text) and (_is_number_row(text) or not _is_expression(text)):
        rows, diagonal = _split_matrix(text)
        form = _from_rows(rows, lambda index: (), flat=len(rows) == 1)
        return _as_diagonal(form) if diagonal else form
    return _entries([text], (), lambda index: ())


def _is_expression(text: str) -> bool:
    try:
        parse(text)
    except Mistake:
        return False
    return True


def _from_list(node: Seq) -> MatrixForm:
    if not any(isinstance(item, Seq | Map) for item in node):
        if any(isinstance(item, str) and ";" in item for item in node):  # MATLAB's form, without quotes
            return _from_text(f"[{', '.join(map(str, node))}]")
        if len(node) > 1 and all(isinstance(item, str) and _is_number_row(item) for item in node):
            return _from_text("\n".join(node))
        return _from_rows([_row(node, ())], lambda index: index, flat=True)
    for index, item in enumerate(node):
        if not isinstance(item, Seq):
            raise Mistake(
                "this row is not a list", "Put every row in brackets, as in [[0, 1], [2, 3]].", (index,)
            )
    return _from_rows([_row(item, (index,)) for index, item in enumerate(node)], lambda index: index)


def _row(node: Seq, path: Path) -> Sequence[Any]:
    """Return a row's entries. YAML takes [1 2] for a single entry, so that is split here."""
    if len(node) != 1 or not isinstance(node[0], str) or len(entries := _split_row(node[0])) < 2:
        return node
    if _is_number_row(node[0]) or not _is_expression(node[0]):
        return entries
    if " if " in node[0]:
        return node
    problem = f"{quoted(node[0])} could be one entry or {len(entries)}"
    raise Mistake(problem, "Put commas between entries, and spaces on both sides of + and -.", path)


def _from_rows(rows: Sequence[Sequence[Any]], place: _PathOf, flat: bool = False) -> MatrixForm:
    if not rows or not rows[0]:
        raise Mistake("the matrix is empty", "Give its entries, or leave the key out.")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            count = "1 entry" if len(row) == 1 else f"{len(row)} entries"
            problem = f"row {index + 1} has {count} but row 1 has {len(rows[0])}"
            hint = "Give every row the same length, and write decimals with a point."
            raise Mistake(problem, hint, place((index,)))
    shape = (len(rows[0]),) if flat else (len(rows), len(rows[0]))
    return _entries([entry for row in rows for entry in row], shape, place)


def _as_diagonal(form: MatrixForm) -> MatrixForm:
    if form.constants.ndim == 2 and min(form.constants.shape) > 1:
        raise Mistake("diag takes a flat list, not rows", "Write {diag: [1, 2]}, or leave diag out.")
    if form.constants.ndim == 2:
        formulas = tuple(((max(index),), formula, path) for index, formula, path in form.formulas)
        form = replace(form, constants=form.constants.ravel(), formulas=formulas)
    return replace(form, diagonal=form.constants.ndim > 0)


def _entries(entries: Sequence[Any], shape: tuple[int, ...], place: _PathOf) -> MatrixForm:
    try:
        constants = np.array(entries, dtype=float)
        if constants.ndim == 1 and np.isfinite(constants).all():
            return MatrixForm(constants.reshape(shape))
    except (ValueError, TypeError):
        pass
    constants, formulas, mistakes = np.zeros(shape), [], []
    for index, entry in zip(np.ndindex(shape), entries, strict=True):
        try:
            if not isinstance(entry, str):
                raise Mistake("an entry must be a number or an expression", "Check the brackets and colons.")
            expression = parse(entry)
            if expression.names:
                formulas.append((index, expression, place(index)))
            else:
                constants[index] = expression.evaluate({})
        except Mistake as mistake:
            mistakes.append(under(place(index), mistake))
    return MatrixForm(constants, tuple(formulas), tuple(mistakes))


def _from_map(node: Map, load: Loader) -> MatrixForm:
    if isinstance(node.get("file"), str):
        _only(node, "file", "key")
        if not isinstance(node.get("key"), str | None):
            raise Mistake("key must be a name", "Name one array of the file.", ("key",))
        found = load(node["file"], node.get("key"))
        values = found.values[0] if found.values.ndim == 2 and len(found.values) == 1 else found.values
        return MatrixForm(values, row_labels=found.row_labels, column_labels=found.column_labels)
    if "diag" not in node:
        keys = tuple(node)
        return replace(
            _entries(list(node.values()), (len(keys),), lambda index: (keys[index[0]],)), keys=keys
        )
    _only(node, "diag")
    try:
        form = _as_diagonal(form_of(node["diag"], load))
    except Mistake as mistake:
        raise under(("diag",), mistake) from None
    formulas = tuple((index, formula, ("diag", *path)) for index, formula, path in form.formulas)
    return replace(form, formulas=formulas, mistakes=tuple(under(("diag",), one) for one in form.mistakes))


def _only(node: Map, *keys: str) -> None:
    for key in node:
        if key not in keys:
            raise Mistake(
                f"unknown key {quoted(key)} beside {keys[0]}", suggestion(key, keys), (key,), misspelt=True
            )


def _looks_like_matrix(text: str) -> bool:
    text = text.strip()
    return any(mark in text for mark in "[;\n") or text.startswith("diag(") or _is_number_row(text)


def _is_number_row(text: str) -> bool:
    """Return whether the text is two or more plain numbers with only spaces between them."""
    words = text.split(None, 200)[:200]
    return len(words) > 1 and all(
        re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?;?", word) for word in words
    )


def _split_matrix(text: str) -> tuple[list[list[str]], bool]:
    """Return the rows of entries, and whether they are the diagonal of a matrix. Raises Mistake."""
    text = re.sub(r"%[^\n]*", "", text)
    text = re.sub(r"^\s*\w+\s*=(?!=)", "", text).strip().rstrip(";").strip()
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1].strip()
    if diagonal := re.fullmatch(r"(?:np\.)?diag\((.*)\)", text, re.DOTALL):
        text = diagonal[1].strip()
    if transposed := text.endswith("]'"):
        text = text.removesuffix("'")
    if factor := _FACTOR.match(text):
        text = text[factor.end() :]
    if re.match(r"\[\s*\[", text):  # NumPy wraps long rows, so only its brackets end one
        lines = re.split(r"\]\s*[,;]?\s*\[", text.replace("\n", " "))
    else:
        lines = re.split(r"[;\n]", re.sub(r"\.\.\.[ \t]*\n", " ", text))
    if any("..." in line for line in lines):
        raise Mistake("the matrix was printed with '...' for some entries", "Save it to a .npy or .csv file.")
    if text.count("[") != text.count("]"):
        raise Mistake("the matrix has an unclosed bracket", "Check its [ and ].")
    rows = [entries for line in lines if (entries := _split_row(line.strip(" \t[]")))]
    if factor:
        rows = [[f"{factor[1]} * {entry}" for entry in row] for row in rows]
    if transposed and len({len(row) for row in rows}) == 1:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return rows, diagonal is not None


def _split_row(line: str) -> list[str]:
    """Split a row as MATLAB does: at commas, and at spaces unless an operator joins their neighbours."""
    if re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) and "(" not in line:
        raise Mistake("the row mixes commas and spaces", "Write decimals with a point, as in 0.5.")
    entries: list[list[str]] = []
    depth = 0
    fresh = True
    for piece in re.findall(r",|[^\s,]+", line):
        if piece == "," and depth <= 0:
            fresh = True
            continue
        if not fresh and (depth > 0 or _operator_between(entries[-1][-1], piece)):
            entries[-1].append(piece)
        else:
            entries.append([piece])
        depth += piece.count("(") - piece.count(")")
        fresh = False
    return [" ".join(pieces) for pieces in entries]


def _operator_between(left: str, right: str) -> bool:
    """Return whether two pieces form one entry. As in MATLAB, `1 - 2` is one entry and `1 -2` is two."""
    return right in ("+", "-") or right[0] in _BINARY or left[-1] in _BINARY + "+-"
