"""A log's times as seconds: from dates, clock times, Unix time, or numbers in another unit."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

_DAY = 86_400.0
_UNIX_TIMES = (9e8, 4e9)  # seconds since 1970: the years 1998 to 2096
_UNIX_TICKS = (1.0, 1e-3, 1e-6, 1e-9)
_SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond",
        1e-6: "us \u03bcs usec microsecond",
        1e-3: "ms msec millisecond",
        60.0: "min minute",
        3600.0: "h hr hour",
    }.items()
    for name in names.split()
}
# Whatever date comes first is passed over, since 01/02/2024 has two readings.
_CLOCK = re.compile(
    r"(?:.*[ T_])?(?:(\d{1,6}):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)?(?: ?Z| UTC)?", re.IGNORECASE
)
COUNTED = "the log's times are timestamps, so t counts the seconds from its first row"


def is_timestamp(cell: str) -> bool:
    return ":" in cell or re.match(r"\d{4}-\d\d-\d\d", cell) is not None


def of_timestamps(cells: Sequence[str], lines: Sequence[int]) -> Array:
    """Return the seconds since the first of some ISO 8601 dates or clock times. Raises InputError."""
    read = _date if _date(cells[0]) is not None else _time_of_day
    times = list(map(read, cells))
    if None in times:
        row = times.index(None)
        raise InputError(
            f"line {lines[row]}: {quoted(cells[row])} is not a time. Give seconds, or write every time as "
            "2024-05-17 14:30:00.25"
        )
    seconds = (np.array(times) - np.array(times[0])) / 1e6
    if read is _time_of_day:
        seconds += _DAY * np.cumsum(np.diff(seconds, prepend=0) < -_DAY / 2)  # past midnight
    return np.asarray(seconds)


def _date(cell: str) -> int | None:
    """Return the microseconds since 1970."""
    try:
        date = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return round(1e6 * date.replace(tzinfo=date.tzinfo or UTC).timestamp())


def _time_of_day(cell: str) -> int | None:
    """Return the microseconds since midnight."""
    if not (found := _CLOCK.fullmatch(cell[:100])):
        return None
    hours = int(found[1] or 0)
    if found[4]:
        hours = hours % 12 + 12 * (found[4].upper() == "PM")
    return round(1e6 * (3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))))


def of_numbers(times: Array, unit: str, warnings: list[str]) -> Array:
    """Return the times in seconds. Those that can only be Unix time are counted from the first."""
    known = times[np.isfinite(times)]
    word = unit.casefold()
    if factor := _SECONDS_IN.get(word) or _SECONDS_IN.get(word.removesuffix("s")):
        warnings.append(f"the log's times are converted from {unit} to seconds")
    for tick in (factor,) if factor else _UNIX_TICKS:
        if known.size and _UNIX_TIMES[0] < tick * known.min() and tick * known.max() < _UNIX_TIMES[1]:
            warnings.append(COUNTED)
            return np.asarray((times - known[0]) * tick)
    return times * (factor or 1.0)
