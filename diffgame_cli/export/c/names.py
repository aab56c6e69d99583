"""A C header's identifiers, from the names in a spec."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

from diffgame_cli.export.c.template import render

_FALLBACK = "game"
_DIGEST_DIGITS = 8


def short_prefix(name: str) -> str:
    """Return the name's ASCII letters and digits, as an identifier."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    return stem if stem[:1].isalpha() else f"{_FALLBACK}_{stem}".rstrip("_")


def prefix_of(name: str) -> str:
    """Return the short prefix, with a digest of a name that is not ASCII, or has no letter or digit."""
    if name.isascii() and re.search("[A-Za-z0-9]", name):
        return short_prefix(name)
    return f"{short_prefix(name)}_{_digest(name)[:_DIGEST_DIGITS]}"


def _digest(text: str) -> str:
    return hashlib.sha256(unicodedata.normalize("NFC", text).encode(errors="replace")).hexdigest()


def identifiers(names: Iterable[str]) -> list[str]:
    """Return an ending of an identifier for each name. One that would not be distinct gets its index too."""
    stems = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") for name in names]
    return [
        stem if stem and stems.count(stem) == 1 else f"{stem}__{index}" for index, stem in enumerate(stems)
    ]


def guarded(name: str, code: str) -> str:
    """Return a header's code within its include guard, which only the same name and code have.

    A guard of the prefix alone would drop a second controller in silence, and give its calls to the first.
    """
    prefix = prefix_of(name)
    guard = f"DIFFGAME_{_digest(name + code)[: 2 * _DIGEST_DIGITS].upper()}_H"
    values = {"guard": guard, "short_names": _short_names(name, code), "code": code}
    return render("guard.h", prefix, (), values)


def _short_names(name: str, code: str) -> str:
    """Return the macros by which the identifiers of a header also answer to the short prefix."""
    prefix = prefix_of(name)
    short = short_prefix(name)
    if prefix == short:
        return ""
    taken = short.upper()
    lines = [
        f"/* Shorter names, such as {short}_update, unless an earlier header has taken them. */",
        f"#if !defined({taken}_CONTROLLER_H) && !defined({taken}_STATES)",
        f"#define {taken}_CONTROLLER_H",
    ]
    for own, other in ((prefix.upper(), taken), (prefix, short)):
        for ending in dict.fromkeys(re.findall(rf"\b{own}_(\w+)", code)):
            full, alias = f"{own}_{ending}", f"{other}_{ending}"
            if f"#ifndef {full}\n" in code:  # a setting, which the user may have given by its short name
                lines += [f"#ifdef {alias}", f"#define {full} {alias}", "#else"]
                lines += [f"#define {alias} {full}", "#endif"]
            else:
                lines.append(f"#define {alias} {full}")
    return "\n".join([*lines, "#endif", "", ""])
