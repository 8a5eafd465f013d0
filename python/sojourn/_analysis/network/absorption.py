"""Uniformising the chain of one waiting customer, and what every distribution of waits has."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sojourn._analysis.network.tagged import Pattern, Places
from sojourn._base.arrays import Mask
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Edges, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_TICKS = 10**7


class ExactWaits(abc.ABC):
    @property
    @abc.abstractmethod
    def totals(self) -> tuple[float, float]:
        """The mean wait, and the share who give up."""

    @abc.abstractmethod
    def curve(self, time: float, waits: Sequence[float] = ()) -> Callable[[float], Floats]:
        """Return the shares that have had each ending by a given wait.

        It serves up to `time`, and is best there and at these shorter `waits`.
        """

    @abc.abstractmethod
    def longest(self) -> float:
        """Return the least time that no wait exceeds."""

    def quantile(self, q: float) -> float:
        return 0.0 if self.curve(0)(0).sum() >= q - min(1e-12, 1e-6 * (1 - q)) else self._positive_quantile(q)

    @abc.abstractmethod
    def _positive_quantile(self, q: float) -> float: ...


def crossing(curve: Callable[[float], Floats], q: float, end: float) -> float:
    """Return the wait by which the share `q` has had an ending, given that it has by `end`."""
    from scipy.optimize import brentq

    return float(brentq(lambda time: curve(time).sum() - q, 0, end, xtol=1e-14 * end, rtol=1e-12))


class Tick:
    """One step of the uniformised chain under one policy. Its rate is at least `least_rate`."""

    def __init__(self, places: Places, pattern: Pattern, edges: Edges, served: Ints, least_rate: float = 0) -> None:
        from scipy.sparse import diags

        flows = edges.rate * edges.share
        leaving = places.by_place(np.bincount(edges.source, flows, len(places.kept)))
        self.rate = max(float(leaving.max()), least_rate) or 1.0
        self.settling = places.settling(served)
        self.matrix: csr_array = pattern.matrix(flows / self.rate) + diags(1 - leaving / self.rate, format="csr")
        if served.any():
            self.matrix = self.settling @ self.matrix


def ticks_needed(mean: float, negligible: float) -> int:
    from scipy.special import pdtrc

    counts = np.arange(int(mean), int(mean + 9 * math.sqrt(mean)) + 20)
    return int(counts[np.argmax(pdtrc(counts, mean) < negligible / 100)])


def poisson(means: ArrayLike, most: int) -> Floats:
    """Return the probabilities up to `most` along a last axis, where the last has those beyond it too."""
    from scipy.special import gammaln, pdtrc, xlogy

    counts, mean = np.arange(most), np.minimum(means, 1e15)[..., None]
    beyond = pdtrc(most - 1, mean) if most else np.ones_like(mean)
    weights = np.concatenate([np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)), beyond], axis=-1)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def likely(shares: Floats, lengths: Ints, budget: float) -> Mask:
    """Return the states to keep, so that those left out hold at most `budget` customers on average."""
    order = np.argsort(held := shares * lengths)
    kept = np.ones(len(shares), dtype=bool)
    kept[order[np.cumsum(held[order]) <= budget]] = False
    return kept


def nobody_joins(queue: str) -> ModelError:
    return ModelError(f"nobody joins {queue!r} then under this policy, so there is no wait to measure")


def too_long() -> NotConverged:
    return NotConverged("some waits are so long beside the fastest rates that they cannot be followed; use sj.simulate")
