"""The one place where a user's file becomes bytes, and bytes become text."""

import codecs
import sys
import unicodedata
from pathlib import Path

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.wording import suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ZIP = b"PK\x03\x04"
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # holds .xls workbooks, and .xlsx ones that have a password
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
GUESSED = "is not UTF-8, and was read as Windows-1252; check its accented names, or save it as UTF-8"
# What word processors and web pages leave in pasted text.
_PASTED = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: None, 0x200B: None, 0x2212: "-"}


def read_data(path: str | Path) -> bytes:
    """Return the contents of a data file, within the limit on its size. Raises InputError."""
    return read_bytes(path, limits.DATA_BYTES)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Return the contents of a file, or of standard input for `-`. Raises InputError."""
    try:
        if path == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_similar_file(Path(path))}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def _similar_file(path: Path) -> str:
    try:
        return " " + suggestion(path.name, [other.name for other in path.parent.iterdir()], "Check the path.")
    except OSError:
        return " Check the path."


def decode(data: bytes) -> tuple[str, bool]:
    """Return the text with plain newlines, and whether its encoding was guessed as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:  # UTF-16 saved without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
        guessed = False
    except UnicodeDecodeError:
        # Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        guessed = True
    text = text.rstrip("\x1a\x00")
    if data.startswith((ZIP, COMPOUND_FILE)):
        raise InputError("the file is a workbook or an archive; save it as CSV")
    if "\x00" in text:
        raise InputError("the file is not text; save it as UTF-8")
    return plain(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def plain(text: str) -> str:
    """Return the text with one spelling of each accent, space and minus sign."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PASTED)
