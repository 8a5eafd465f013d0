"""A number that simulation has estimated."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from sojourn._base.errors import ModelError, real_number
from sojourn._engine import read_only

_CONFIDENCE = 0.95


class Estimate:
    """A number estimated from independent replications.

    Estimates and numbers combine with `+`, `-`, `*` and `/`. That pairs the replications, so the interval allows for
    their correlation; for a product or a ratio, by the delta method. Simulations with one seed share their random
    numbers, so a difference between them usually has a much narrower interval than either.
    """

    __array_ufunc__ = None  # A NumPy scalar on the left hands the operation over to us.

    def __init__(self, samples: NDArray[np.float64]) -> None:
        self._samples = read_only(samples + 0.0)

    @property
    def samples(self) -> NDArray[np.float64]:
        """What each replication observed; for a product or a ratio, its part in the linear approximation."""
        return self._samples

    @property
    def value(self) -> float:
        """The mean over the replications."""
        return float(self._samples.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of `value`. It is infinite for a single replication."""
        count = len(self._samples)
        return float(self._samples.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        """Student's 95% confidence interval, `(lower, upper)`. A single replication gives the whole line."""
        from scipy.special import stdtrit

        half_width = float(stdtrit(max(len(self._samples) - 1, 1), (1 + _CONFIDENCE) / 2)) * self.standard_error
        return self.value - half_width, self.value + half_width

    def __add__(self, other: Estimate | float) -> Estimate:
        return Estimate(self._samples + self._paired(other)._samples)

    def __sub__(self, other: Estimate | float) -> Estimate:
        return self + -self._paired(other)

    def __rsub__(self, other: float) -> Estimate:
        return -self + other

    def __neg__(self) -> Estimate:
        return Estimate(-self._samples)

    def __mul__(self, other: Estimate | float) -> Estimate:
        factor = self._paired(other)
        return Estimate(self._samples * factor.value + self.value * (factor._samples - factor.value))

    def __truediv__(self, other: Estimate | float) -> Estimate:
        divisor = self._paired(other)
        if divisor.value == 0:
            raise ZeroDivisionError("an estimate is divided by 0; if that is a rare event's rate, simulate for longer")
        ratio = self.value / divisor.value
        return Estimate(ratio + (self._samples - ratio * divisor._samples) / divisor.value)

    def __rtruediv__(self, other: float) -> Estimate:
        return self._paired(other) / self

    __radd__, __rmul__ = __add__, __mul__

    def _paired(self, other: Estimate | float) -> Estimate:
        """Return the other operand, with a sample for each replication."""
        if not isinstance(other, Estimate):
            return Estimate(np.full(len(self._samples), real_number(other, "what an estimate is combined with")))
        if len(self._samples) != len(other._samples):
            raise ModelError(
                f"arithmetic pairs the replications, but there are {len(self._samples)} and {len(other._samples)}"
            )
        return other

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        return f"<{self.value:.6g} ± {self.interval[1] - self.value:.2g}>"
