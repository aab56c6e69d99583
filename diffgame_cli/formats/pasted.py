"""Matrices as MATLAB takes or shows them, and as NumPy prints them."""

import re

from diffgame_cli.errors import Mistake

_WRAPPED = re.compile(r"(?:np\.|numpy\.)?(?:array|matrix)\((.*?)(?:,\s*dtype=[\w.']+\s*)?\)", re.DOTALL)
_FACTOR = re.compile(r"\s*(1\.0e[-+]\d+)\s*\*\s*\n")
_BINARY = "*/^<>="


def looks_like_matrix(text: str) -> bool:
    text = text.strip()
    return any(mark in text for mark in "[;\n") or text.startswith("diag(") or is_number_row(text)


def is_number_row(text: str) -> bool:
    """Return whether the text is two or more plain numbers with only spaces between them."""
    words = text.split(None, 200)[:200]
    return len(words) > 1 and all(
        re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?;?", word) for word in words
    )


def split_matrix(text: str) -> tuple[list[list[str]], bool]:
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
    rows = [entries for line in lines if (entries := split_row(line.strip(" \t[]")))]
    if factor:
        rows = [[f"{factor[1]} * {entry}" for entry in row] for row in rows]
    if transposed and len({len(row) for row in rows}) == 1:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return rows, diagonal is not None


def split_row(line: str) -> list[str]:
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
