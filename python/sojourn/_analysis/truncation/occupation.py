"""Where a process spends its time, in relation to its automatic limits."""

from __future__ import annotations

import numpy as np

from sojourn._analysis.truncation.limits import Limits
from sojourn._base.arrays import Floats
from sojourn._engine import Built, Evaluator, max_exit_rate
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, maximum

_CHUNK = 2**15
_LAST_BIT = 63


class Occupation:
    """Adds up the time in each state of a model with truncations, whose rates may change."""

    def __init__(self, built: Built) -> None:
        self._built = built
        self._blocked = np.zeros(_LAST_BIT + 1)  # By truncation, the time in which it alone blocks.
        self._count = min(_truncations(built.description), _LAST_BIT + 1)
        self._bits: tuple[Built, np.typing.NDArray[np.intp], np.typing.NDArray[np.uint64]] | None = None
        self.times = np.zeros(built.mdp.size)
        self.boundary_time = 0.0
        self.fastest_rate = 0.0
        self.is_blocked = False  # In any state, visited or not.

    def add(self, built: Built, times: Floats) -> None:
        """Take in some time for which the model was as `built`."""
        self.fastest_rate = max(self.fastest_rate, max_exit_rate(built.mdp))
        self.times += times
        if self._bits is None or self._bits[0] is not built:
            bits = built.blocking_truncations()
            self._bits = built, np.flatnonzero(bits), bits[bits != 0]
        _, states, bits = self._bits
        own = times[states] / np.where(states < built.mdp.timed_size, 1, self.fastest_rate or 1)
        self.is_blocked |= bool(states.size)
        self.boundary_time += float(own.sum())
        self._blocked[: self._count] += own @ (bits[:, None] >> np.arange(self._count, dtype=np.uint64) & 1)

    @property
    def boundary_mass(self) -> float:
        """The share of the time in states where a truncation blocks something."""
        return min(self.boundary_time / (self.duration or 1), 1.0)

    @property
    def duration(self) -> float:
        """The time in all."""
        return float(self.times[: self._built.mdp.timed_size].sum())

    def profile(self, limits: Limits, written: Description) -> tuple[Floats, list[Floats]]:
        """Return, for each limit that was imposed on `written`, the time against it and the time at each height."""
        times = self.times.copy()
        # A visit to a stage counts as the shortest time that can pass between two.
        times[self._built.mdp.timed_size :] /= self.fastest_rate or 1
        marginals, pressed = marginals_of(self._built, limits, times), np.zeros(len(limits.sizes))
        for place in range(len(limits.axes) + bool(limits.summed)):
            pressed[place] = max(marginals[place][-1], self._blocked[min(_truncations(written) + place, _LAST_BIT)])
        return pressed, marginals


def _truncations(description: Description) -> int:
    return sum(limit.artificial for limit in description.limits)


def heights_of(built: Built, quantity: Expr) -> Floats:
    """Return an expression's value in each state, those of the stages too."""
    heights, stages = built.tabulate(quantity, "a limit"), np.arange(built.mdp.timed_size, built.mdp.size)
    for numbers in np.array_split(stages.astype(np.int32), len(stages) // _CHUNK + 1) if stages.size else ():
        heights[numbers] = Evaluator([quantity])(built.points(numbers))[0]
    return heights


def marginals_of(built: Built, limits: Limits, shares: Floats) -> list[Floats]:
    """Return, by limit, the share at each height."""
    heights = (heights_of(built, maximum(quantity, 0)) for quantity in limits.quantities())
    pairs = zip(heights, limits.sizes, strict=True)
    return [np.bincount(each.astype(np.int64), shares, size + 1).astype(float) for each, size in pairs]


def decay_of(marginal: Floats, parts: int = 5) -> float:
    """Compare the last two of so many parts of the range. Wide ones even out batches and phases."""
    width = max(len(marginal) // parts, 1)
    nearer, farther = marginal[-2 * width : -width].sum(), marginal[-width:].sum()
    return float(np.log(nearer) - np.log(farther)) / width if nearer > farther > 0 else 0.0
