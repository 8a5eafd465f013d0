"""The signals in the picture of a policy: each is drawn along an axis, held at a value, or left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError, WrongType
from sojourn._engine import Appraiser, Built, Solved, steps_of
from sojourn._lang.signals import Bins, Signal, Steps, overlay, signal_value
from sojourn._plots.section import Choices, Section, as_settings

_TAIL = 1e-3  # The probability that an axis leaves out at either end,
_SHORT_TAIL = 0.25  # unless that would lengthen it by less than this share.
_VISIBLE = 0.02  # The share of an axis on which two pictures must differ.


class Sight:
    """Takes the signals out of the arguments of `Policy.plot`, and makes the section from the rest."""

    def __init__(
        self,
        built: Built,
        decisions: Sequence[str],
        x: Any,
        y: Any,
        at: Mapping[Any, Any] | None,
        times: Callable[[], Floats],
        shows: Choices,
    ) -> None:
        description = built.description
        names = description.signal_names()

        def signal_name(given: object) -> str | None:
            name = given.name if isinstance(given, Signal) else given
            return name if isinstance(name, str) and name in names else None

        self._decisions = decisions
        self._signal_of = {each: signal.name for each, signal in description.signals().items() if each in decisions}
        given = {name: value for key, value in as_settings(at).items() if (name := signal_name(key))}
        held = {key: value for key, value in as_settings(at).items() if not signal_name(key)}
        if x is None and y is None:
            signals = [name for name in self._signal_of.values() if name not in given or _is_range(given[name])]
            x, y = [*Section.free_variables(built, held), *signals[:1], None, None][:2]
        if signal_name(x) and signal_name(y):
            raise ModelError("a plot can draw along only one signal; hold the other with at={...}")
        self.drawn = signal_name(x) or signal_name(y)  # The name of the signal on an axis.
        self.is_upright = x is not None and signal_name(y) is not None
        self._seen = {name: _finite(value, name) for name, value in given.items() if name != self.drawn}
        x, y = (None if signal_name(each) else each for each in (x, y))
        self.section = Section(built, x, y, held, times, shows=shows, beside_signal=self.drawn is not None)

        captions = [self.section.caption, *(f"{name} = {value:.7g}" for name, value in self._seen.items())]
        if unseen := [name for name in dict.fromkeys(self._signal_of.values()) if name not in (*given, self.drawn)]:
            captions.append(f"likeliest over {', '.join(unseen)}")
        self.section.caption = ", ".join(filter(None, captions))
        if self.drawn is not None:
            every = [event.signal for event in built.lowered.events if event.signal is not None]
            self._measure([each._bins for each in every if each.name == self.drawn], self.drawn, given.get(self.drawn))

    def steps(self, solved: Solved, numbers: Ints, taken: Ints) -> Steps:
        """Return the picture's steps, given the likeliest picks by state and by drawn decision."""
        rows, ends = np.arange(len(numbers)), np.full(len(numbers), np.inf)
        layers = []
        for decision, picks in zip(self._decisions, taken.T, strict=True):
            name = self._signal_of.get(decision)
            if name is not None and name == self.drawn:
                layers.append(steps_of(solved, decision, numbers, picks))
            elif name in self._seen:
                layers.append(Steps(rows, ends, steps_of(solved, decision, numbers, picks).at(self._seen[name])))
            else:
                layers.append(Steps(rows, ends, picks))
        return overlay(layers) if self.drawn else Steps(rows, ends, np.column_stack([each.taken for each in layers]))

    def margins(self, appraiser: Appraiser, places: Sequence[int], numbers: Ints) -> Floats:
        """Return the amounts and the stakes. Along a signal there are none: the ties are the limits themselves."""
        signals = [self._signal_of.get(decision, "") for decision in self._decisions]
        found = appraiser.margins(places, numbers, [self._seen.get(signal) for signal in signals])
        pair = np.stack([(each.amount, each.stake) for each in found], axis=-1)
        return np.where([signal == self.drawn for signal in signals], np.nan, pair)

    def extents(self, steps: Steps) -> tuple[Floats, Floats]:
        """Return where each step begins and ends on the signal's axis."""
        limits = steps.limit
        if self._atoms.size:
            limits = self._edges[np.searchsorted(self._atoms, limits)]
        ends = np.clip(limits, *self.span)
        return np.where(np.diff(steps.row, prepend=-1) == 0, np.roll(ends, 1), self.span[0]), ends

    def differs(self, one: Steps, other: Steps) -> Mask:
        """Return, by state and decision, whether two pictures differ visibly."""
        if self.drawn is None:
            return np.asarray(one.taken != other.taken)
        both = overlay([one, other])
        begins, ends = self.extents(both)
        widths = np.not_equal(*np.hsplit(both.taken, 2)) * (ends - begins)[:, None]
        firsts = np.flatnonzero(np.diff(both.row, prepend=-1))
        return np.asarray(np.add.reduceat(widths, firsts) > _VISIBLE * (self.span[1] - self.span[0]))

    def _measure(self, every: list[Bins], name: str, wanted: object) -> None:
        """Set the axis. Each value of a discrete signal gets a cell, which reaches half way to its neighbours."""
        lows, highs = zip(*map(_bulk, every), strict=True)
        self.span = min(lows), max(highs)
        self._atoms = np.zeros(0)
        if not any(bins.positions.size for bins in every):
            self._atoms = atoms = np.unique(np.concatenate([bins.values for bins in every]))
            gaps = np.diff(atoms) if len(atoms) > 1 else np.ones(1)
            self._edges = np.append(atoms[0] - gaps[0] / 2, atoms + np.append(gaps, gaps[-1])[: len(atoms)] / 2)
            self.span = tuple(self._edges[np.searchsorted(atoms, self.span) + np.arange(2)])
        if wanted is not None:
            self.span = _span(wanted, name)


def _bulk(bins: Bins) -> tuple[float, float]:
    """Return the least and the greatest value that are worth drawing."""
    least, most = bins.knots[[0, -1]]
    if bins.positions.size:
        below = np.append(0, np.cumsum(bins.probabilities))
        low, high = bins.value_at(np.interp([_TAIL, 1 - _TAIL], below, np.arange(len(below))))
    else:
        low, high = bins.values[np.searchsorted(np.cumsum(bins.probabilities), [_TAIL, 1 - _TAIL])]
    reach = _SHORT_TAIL * (high - low) or math.inf
    return least if low - least <= reach else low, most if most - high <= reach else high


def _is_range(given: object) -> bool:
    return isinstance(given, tuple | list | range)


def _span(given: Any, name: str) -> tuple[float, float]:
    if isinstance(given, range) and given:
        return min(given[0], given[-1]) - 0.5, max(given[0], given[-1]) + 0.5
    if not _is_range(given) or len(given) != 2:
        raise WrongType(f"the signal {name!r} is drawn, so `at` takes a pair (low, high) for it, not {given!r:.100}")
    low, high = (_finite(end, name) for end in given)
    if low >= high:
        raise ModelError(f"the range of the signal {name!r} in `at` must ascend, but is {given!r}")
    return low, high


def _finite(given: object, name: str) -> float:
    return signal_value(given, name, f"the value of {name!r} in `at`")
