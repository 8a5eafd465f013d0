"""Arrays that say more than their numbers: pandas objects have labels, and masked arrays hide entries."""

from __future__ import annotations

import datetime
import math
import re
import sys
from typing import Any

import numpy as np

from sojourn._base.errors import ModelError, WrongType, refuse_time

_PLAIN = frozenset({float, int, bool, np.float64, np.int64})
_MOST_AXES = 64  # NumPy's limit, which stops a list that holds itself.

# A time of day, or a span that begins with one, as spreadsheets write them: 7:30, 07:30:00, 7:30 PM, 7:30-8:00.
_TIME_OF_DAY = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d))? *(?:([ap])\.?m\.?)?(?: *(?:-|\u2013|to) *\d\d?:[\d: apm.]+)?", re.IGNORECASE
)


def positional(value: Any, what: str, masked: float = np.nan, depth: int = 0) -> Any:
    """Return nested numbers in a form that `np.asarray` reads rightly. `what` is the subject of the error.

    A pandas object is put in the order of its labels, masked entries become `masked`, and times are refused.
    """
    if isinstance(value, list | tuple):
        if _PLAIN.issuperset(map(type, value)):
            return value
        if depth == _MOST_AXES:
            raise ModelError(f"{what} is nested too deeply")
        return [positional(item, what, masked, depth + 1) for item in value]
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        value = value.to_numpy()[np.ix_(*(_order(axis, what) for axis in value.axes))]
    elif hasattr(value, "__array__"):
        value = np.asanyarray(value)
    refuse_time(value, what)
    if isinstance(value, np.ndarray):
        if value.dtype == object and value.ndim:
            return positional(value.tolist() if not np.ma.is_masked(value) else list(value), what, masked, depth + 1)
        if np.ma.is_masked(value):
            return np.where(np.ma.getmaskarray(value), masked, np.ma.getdata(value))
    return value


def in_time_order(values: Any, what: str) -> Any:
    """Return a Series that is labelled by evenly spaced times as an array, and anything else as it is."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(values, pandas.DataFrame):
        raise WrongType(f"{what} is a whole table; pick one of its columns, {values.columns[:8].tolist()!r:.200}")
    if pandas is None or not isinstance(values, pandas.Series) or values.empty:
        return values
    if values.index.nlevels > 1:  # Such as the weekday and the hour, which are spaced evenly only one by one.
        return values.to_numpy() if _is_full_grid(values.index) else values
    labels = np.asarray(values.index)
    times = labels.astype(float) if labels.dtype.kind in "iuf" else np.array([_moment(each) for each in values.index])
    if np.isnan(times).all():
        raise ModelError(
            f'the pandas labels of {what} must be numbers, dates or times such as "7:30", not '
            f"{values.index[:4].tolist()!r:.100}. If its values are in order of time, pass .to_numpy()."
        )
    for place in np.flatnonzero(np.isnan(times))[:1]:
        raise ModelError(f"{what} has a row labelled {values.index[place]!r}, which is not a time; drop that row")
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    for place in np.flatnonzero((gaps == 0) | ~np.isclose(gaps, gaps.min(initial=np.inf), rtol=1e-9, atol=0))[:1]:
        first, second = values.index[order[place : place + 2]].tolist()
        raise ModelError(
            f"the pandas labels of {what} are not evenly spaced: after {first} comes {second}. Fill gaps with "
            ".reindex(..., fill_value=...), combine repeats with .groupby, or pass .to_numpy() to read it by position."
        )
    if labels.dtype.kind in "iuf" and times.min() != 0:
        raise ModelError(
            f"the pandas labels of {what} begin at {labels.min()}, but a schedule begins at time 0. Fill the rest with "
            ".reindex(..., fill_value=...), or pass .to_numpy() to read it by position."
        )
    return values.to_numpy()[order]


def _is_full_grid(labels: Any) -> bool:
    """Return whether labels of several levels ascend, and have each combination once. Names may have been sorted."""
    levels = labels.remove_unused_levels().levels
    is_whole = labels.is_unique and len(labels) == math.prod(map(len, levels))
    return is_whole and labels.is_monotonic_increasing and all(each.inferred_type != "string" for each in levels)


def _moment(label: object) -> float:
    """Return a label's place in time, in a unit that labels of its kind share, or NaN if it has none."""
    import pandas as pd

    if isinstance(label, pd.Interval):
        label = label.left
    if isinstance(label, pd.Period):
        label = label.ordinal
    if isinstance(label, int | float | np.number) and not isinstance(label, bool):
        return float(label)
    if isinstance(label, datetime.timedelta):
        return label.total_seconds()
    if found := _TIME_OF_DAY.fullmatch(text := str(label).strip()):
        hour, minute, second = (int(each or 0) for each in found.groups()[:3])
        hour = hour % 12 + 12 * (found[4].lower() == "p") if found[4] else hour
        return 3600.0 * hour + 60 * minute + second
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.timezone.utc).timestamp()


def _order(labels: Any, what: str) -> Any:
    """Return where each of the labels 0, 1, 2, ... stands."""
    given = np.asarray(labels.tolist() if labels.nlevels == 1 else [None])
    if given.dtype.kind in "biuf" and np.array_equal(np.sort(given), np.arange(len(labels))):
        return np.argsort(given)
    raise ModelError(
        f"{what} is read by its pandas labels, which must be the numbers 0 to {len(labels) - 1}, "
        f"not {labels[:8].tolist()!r:.100}. Fill gaps with .reindex(range(n), fill_value=...), "
        "or pass .to_numpy() to read it by position."
    )
