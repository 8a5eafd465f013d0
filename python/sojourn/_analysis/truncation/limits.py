"""An automatic truncation: a limit on each open axis and, mostly from three queues on, one on their sum."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._base.arrays import Mask
from sojourn._lang.description import Description, Limit
from sojourn._lang.expr import Expr, Variable, total
from sojourn._lang.rewriting import let_spill

MOST_STATES = 12e6

_FEWEST_SUMMED = 3
_PADDING = 1.05
_SIGNIFICANT_BITS, _SHORT = 7, 32  # Rounding keeps so many bits of a limit, and leaves one so short as it is.


class Axis(NamedTuple):
    """A direction in which a variable has no limit: up for the sign +1, and down for -1."""

    variable: Variable
    sign: int = 1

    @property
    def column(self) -> int:
        return self.variable._index

    @property
    def origin(self) -> int:
        """The value from which heights count."""
        return self.variable.start if self.variable.min is None else self.variable.min

    @property
    def start_height(self) -> int:
        return self.variable.start - self.origin

    def value(self, height: int) -> int:
        return self.origin + self.sign * height

    def heights(self, points: Points) -> Points:
        return self.sign * (points[:, self.column] - self.origin)

    def within(self, height: int) -> Expr:
        return self.variable <= self.value(height) if self.sign > 0 else self.variable >= self.value(height)


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits are heights, numbered as `axes` are, and that of the sum comes last.

    A limit blocks the events that would pass it, as a user's truncation does. That is wrong for a queue which stays
    full: it would hold up the queues that feed it, and through the sum all arrivals. So such a variable is made to
    spill instead. It leaves the sum, and its events fire in full, except that the excess is lost.
    """

    axes: tuple[Axis, ...]
    sizes: tuple[int, ...] = ()
    spilling: frozenset[int] = frozenset()
    keeping: frozenset[int] = frozenset()  # Those of `spilling` that never come back from their limit.
    is_box: bool = False  # Then the sum has no limit.
    is_even: bool = False  # See `evened`.
    sums_two: bool = False  # Whether the sum has a limit from two queues on.

    @property
    def summed(self) -> list[int]:
        """The places in `axes` of those that count towards the sum."""
        places = [at for at, axis in enumerate(self.axes) if at not in self.spilling and axis.variable.min is not None]
        return places if len(places) >= _FEWEST_SUMMED - self.sums_two and not self.is_box else []

    def resized(self, sizes: Sequence[float], spill: Collection[int] = (), keep: Collection[int] = ()) -> Limits:
        """Return limits of at least these sizes, in which the sum leaves room for each variable."""
        *own, joint = map(math.ceil, sizes)
        ceilings = {place for place, axis in enumerate(self.axes) if axis.sign > 0}  # A floor always blocks.
        spilling, keeping = self.spilling.union(spill, keep) & ceilings, self.keeping.union(keep) & ceilings
        limits = replace(self, spilling=spilling, keeping=keeping)
        members = [own[place] for place in limits.summed]
        return replace(limits, sizes=(*own, min(max([joint, *members]), sum(members))))

    def evened(self, size: int, spilling: Collection[int] = (), *, sums_two: bool) -> Limits:
        """Return one limit for every queue and for their sum, so that none is nearer than another for a policy."""
        kept = frozenset(spilling)
        even = Limits(self.axes, spilling=kept, keeping=self.keeping & kept, is_even=True, sums_two=sums_two)
        return even.resized([size] * len(self.sizes))

    def greatest_sum(self, places: Collection[int]) -> int:
        """Return the most that the heights at these places can add up to."""
        inside = sum(self.sizes[place] for place in places if place in self.summed)
        return min(inside, self.sizes[-1]) + sum(self.sizes[place] for place in places if place not in self.summed)

    def contains(self, other: Limits) -> bool:
        is_wider = all(own >= its for own, its in zip(self.sizes[:-1], other.sizes, strict=False))
        return is_wider and other.greatest_sum(self.summed) <= self.sizes[-1]

    def padded(self) -> Limits:
        """Return these limits, less those on single variables that save next to nothing beside the one on the sum."""
        limits = self
        for place in self.summed:
            wider = limits.resized([*limits.sizes[:place], self.sizes[-1], *limits.sizes[place + 1 :]])
            limits = wider if wider.volume() <= _PADDING * self.volume() else limits
        return limits

    def rounded(self) -> Limits:
        """Return slightly wider limits that can be halved a few times.

        The multigrid starts from the model on the even heights, which has the exits of a proof only if a limit is even.
        """
        units = [2 ** max(size.bit_length() - _SIGNIFICANT_BITS, size > _SHORT) for size in self.sizes]
        return self.resized([unit * math.ceil(size / unit) for size, unit in zip(self.sizes, units, strict=True)])

    def quantities(self) -> list[Expr]:
        """Return what each limit holds down."""
        own = [axis.variable - axis.origin if axis.sign > 0 else axis.origin - axis.variable for axis in self.axes]
        return [*own, total([own[place] for place in self.summed])]

    def heights(self, points: Points) -> Points:
        """Return the quantities at some points, a column for each limit."""
        own = np.column_stack([axis.heights(points) for axis in self.axes])
        return np.column_stack([own, own[:, self.summed].sum(axis=1)])

    def broken(self, points: Points) -> Mask:
        """Return, by point and limit, whether the point lies beyond the limit."""
        return self.heights(points) > np.array(self.sizes)

    def spilled(self, targets: Points) -> Points:
        """Return the targets without the excess that spills."""
        kept = targets.copy()
        for place in self.spilling:
            axis = self.axes[place]
            kept[:, axis.column] -= np.maximum(axis.heights(targets) - self.sizes[place], 0)
        return kept

    def volume(self) -> float:
        """Return the number of combinations of the limited variables."""
        summed = self.summed
        ways = np.zeros(self.sizes[-1] + 1)  # By sum.
        ways[0] = 1
        for place in summed:
            ways = ways.cumsum()
            width = self.sizes[place] + 1
            ways[width:] -= ways[:-width].copy()
        widths: dict[int, float] = {}
        for place, axis in enumerate(self.axes):
            if place not in summed:
                widths[axis.column] = widths.get(axis.column, 1.0) + self.sizes[place]
        return float(ways.sum()) * math.prod(widths.values())

    def conditions(self) -> list[Expr]:
        own = [axis.within(size) for axis, size in zip(self.axes, self.sizes, strict=False)]
        if not (members := [self.axes[place] for place in self.summed]):
            return own
        return [
            *own,
            total([axis.variable for axis in members]) <= self.sizes[-1] + sum(each.origin for each in members),
        ]

    def __str__(self) -> str:
        return ", ".join(map(repr, self.conditions()[: len(self.axes)]))

    def impose(self, description: Description) -> Description:
        """Return the truncated model."""
        truncated = replace(description.copy(), untruncated=description)
        truncated.limits += [Limit(condition, artificial=True) for condition in self.conditions()]
        greatest = {self.axes[at].variable.name: self.axes[at].value(self.sizes[at]) for at in self.spilling}
        let_spill(truncated, greatest, frozenset(self.axes[place].variable.name for place in self.keeping))
        return truncated
