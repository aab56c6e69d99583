"""A C header's identifiers, from the names in a spec."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

_FALLBACK = "game"
_DIGEST_DIGITS = 8


def short_prefix(name: str) -> str:
    """Return the name's ASCII letters and digits, as an identifier."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    return stem if stem[:1].isalpha() else f"{_FALLBACK}_{stem}".rstrip("_")


def prefix_of(name: str) -> str:
    """Return the short prefix, with a digest of the name if that alone could stand for other names too."""
    if re.search("[A-Za-z0-9]", name) and not any(map(_is_foreign, name)):
        return short_prefix(name)
    digest = hashlib.sha256(unicodedata.normalize("NFC", name).encode(errors="replace")).hexdigest()
    return f"{short_prefix(name)}_{digest[:_DIGEST_DIGITS]}"


def identifiers(names: Iterable[str]) -> list[str]:
    """Return an ending of an identifier for each name. One that would not be distinct gets its index too."""
    stems = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") for name in names]
    return [
        stem if stem and stems.count(stem) == 1 else f"{stem}__{index}" for index, stem in enumerate(stems)
    ]


def _is_foreign(character: str) -> bool:
    """Return whether it is a letter, digit or symbol from outside the Latin script."""
    if character.isascii() or unicodedata.name(character, "").startswith("LATIN"):
        return False
    return unicodedata.category(character)[0] in "LNS"


def short_names(name: str, header: str) -> str:
    """Return the macros by which the identifiers of a header also answer to the short prefix."""
    prefix = prefix_of(name)
    short = short_prefix(name)
    if prefix == short:
        return ""
    guard = short.upper()
    lines = [
        f"/* Shorter names, such as {short}_update, unless an earlier header has taken them. */",
        f"#if !defined({guard}_CONTROLLER_H) && !defined({guard}_STATES)",
    ]
    for own, other in ((prefix.upper(), guard), (prefix, short)):
        endings = dict.fromkeys(re.findall(rf"\b{own}_(?!CONTROLLER_H)(\w+)", header))
        lines += [f"#define {other}_{ending} {own}_{ending}" for ending in endings]
    return "\n".join([*lines, "#endif", "", ""])
