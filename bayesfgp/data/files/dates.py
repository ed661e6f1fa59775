"""Dates and times as the numbers that the steps of a curve need."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from bayesfgp.data.files.cells import source_of
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# One origin for all, so that the runs, further runs and measurements agree whichever date each starts on.
DAYS, SECONDS = "days since 1970-01-01", "s"
_CLOCK = r"\d+:\d\d(?::\d\d(?:\.\d+)?)?"
_DAY = r"(\d{4}[-/.]\d\d?[-/.]\d\d?)|\d\d?([-/.])\d\d?\2\d{4}|(\d\d?[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9} \d\d?, )\d{4}"
_DATE = re.compile(rf"(?:{_DAY})(?:[T ]+{_CLOCK}.{{0,7}})?")
_SINCE = re.compile(r"(sec|second|s|min|minute|h|hr|hour|d|day)s?(?: since (.+))?", re.IGNORECASE)
_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_REAL_CALENDARS = {"standard", "gregorian", "proleptic_gregorian"}


def counted(values: Array) -> tuple[Array, str]:
    """NumPy's dates or durations as numbers, with their units."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), SECONDS
    return (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"), DAYS


def _parsed(cells: pd.Series, where: str) -> pd.Series | None:
    """A column as dates or durations, if it holds them."""
    if cells.dtype.kind in "Mm":
        return cells
    if cells.dtype.kind != "O" or not len(known := cells.dropna()):
        return None
    texts, first = cells.map(str, na_action="ignore").astype(object), str(known.iloc[0])
    if re.fullmatch(_CLOCK, first):
        found = [pd.to_timedelta(texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True), errors="coerce")]
    elif date := _DATE.fullmatch(first):
        orders = [False] if date[1] else [True] if date[2] == "." else [True, False]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            forms = [guess_datetime_format(first, dayfirst=order) for order in orders]
        forms = [
            "ISO8601" if date[1] else "mixed" if date[3] else form for form in dict.fromkeys(forms) if form
        ]
        found = [pd.to_datetime(texts, format=form, errors="coerce", utc=True) for form in forms]
    else:
        return None
    whole = [one for one in found if one.count() == len(known)]
    if len(whole) > 1 and not whole[0].equals(whole[1]):
        raise InputError(
            f"In {where}, dates such as {first!r} could have the day or the month first. Write them as 2024-12-31."
        )
    return whole[0] if whole else None


def with_dates_counted(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its dates and times as numbers. `attrs["dates"]` has the units of each such column.

    A column of times of day is added to one of dates.
    """
    found = {}
    for name in frame.columns[:200]:
        if (cells := _parsed(frame[name], f"{source_of(frame)}, column {name!r}")) is not None:
            found[name] = counted(
                (cells.dt.tz_convert(None) if getattr(cells.dtype, "tz", None) else cells).to_numpy()
            )
    if not found:
        return frame
    frame = frame.assign(**{name: values for name, (values, _) in found.items()})
    by_units = {units: name for name, (_, units) in found.items()}
    if len(found) == len(by_units) == 2:
        day, clock = by_units[DAYS], by_units[SECONDS]
        if not (frame[day] % 1).any() and frame[clock].max() <= _SECONDS_IN["d"]:
            frame[day] += frame.pop(clock) / _SECONDS_IN["d"]
            del found[clock]
    frame.attrs["dates"] = {name: units for name, (_, units) in found.items()}
    return frame


def converted(values: Array, units: str, wanted: str, calendars: set[str]) -> Array | None:
    """Times in other units of netCDF's kind, such as "hours since 2000-01-01". None if that cannot be done."""
    own, other = _SINCE.fullmatch(units), _SINCE.fullmatch(wanted)
    is_real = {name.lower() for name in calendars} <= _REAL_CALENDARS
    if not (own and other and (is_real or len(calendars) == 1)) or bool(own[2]) != bool(other[2]):
        return None
    shift = 0.0
    if own[2] != other[2]:
        first, second = (pd.to_datetime(one[2], utc=True, errors="coerce") for one in (own, other))
        # Before October 1582 the standard calendar is Julian.
        if not is_real or not (first.year > 1582 and second.year > 1582):
            return None
        shift = (first - second).total_seconds()
    return (values * _SECONDS_IN[own[1][0].lower()] + shift) / _SECONDS_IN[other[1][0].lower()]
