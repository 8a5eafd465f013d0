"""One agent's beta assessments.

Assessments and beliefs are handled as log-odds, since a shape far below 1 puts much of its mass within rounding of 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._base.arrays import Floats

_FAR = 700.0  # Log-odds beyond this stand for 0 and 1.


def log_odds(chance: Any) -> Floats:
    from scipy.special import logit

    return np.asarray(np.clip(logit(chance), -_FAR, _FAR))


def chance(odds: Any) -> Floats:
    """The inverse of `log_odds`."""
    from scipy.special import expit

    return np.where(np.asarray(odds) <= -_FAR, 0.0, expit(odds))


@dataclass(frozen=True)
class Assessor:
    """Draws from Beta(alpha0, beta0) for a case of type 0, and from Beta(alpha1, beta1) for one of type 1."""

    alpha0: float
    beta0: float
    alpha1: float
    beta1: float

    @property
    def is_rational(self) -> bool:
        """Whether a higher assessment never speaks less for type 1."""
        return self.alpha1 >= self.alpha0 and self.beta1 <= self.beta0

    @property
    def knows_nothing(self) -> bool:
        return self.shapes(0) == self.shapes(1)

    @property
    def rises_somewhere(self) -> bool:
        return self.alpha1 > self.alpha0 or self.beta1 < self.beta0

    def shapes(self, kind: int) -> tuple[float, float]:
        return (self.alpha1, self.beta1) if kind else (self.alpha0, self.beta0)

    def below(self, kind: int, odds: Any) -> Floats:
        """Return the chance that a case of this type is assessed at no more than these log-odds."""
        return _below(*self.shapes(kind), np.asarray(odds))

    def above(self, kind: int, odds: Any) -> Floats:
        return _below(*self.shapes(kind)[::-1], -np.asarray(odds))

    def quantile(self, kind: int, level: Any) -> Floats:
        """Return a quantile of a type's assessments. The level is in log-odds too."""
        from scipy.special import betaincinv

        alpha, beta = self.shapes(kind)
        with np.errstate(divide="ignore"):
            odds = np.log(betaincinv(alpha, beta, chance(level))) - np.log(betaincinv(beta, alpha, chance(-level)))
        return np.asarray(np.clip(odds, -_FAR, _FAR))

    def evidence(self, odds: Any) -> Floats:
        """Return the log of the likelihood ratio of an assessment."""
        rising = (self.beta0 - self.beta1) * np.logaddexp(0, odds)
        return np.asarray(self._offset + rising - (self.alpha1 - self.alpha0) * np.logaddexp(0, -odds))

    def assessment_with(self, evidence: Any) -> Floats:
        """Return where the evidence rises through a value; or an end of the scale, if it stays on one side of it."""
        if self.knows_nothing:
            return np.where(np.asarray(evidence) < 0, -_FAR, _FAR)
        left, right = self.alpha1 - self.alpha0, self.beta0 - self.beta1  # Its slopes at the two ends.
        # It is convex or concave throughout, so Newton's method is monotone from the steeper end.
        side = 1.0 if right > left else -1.0
        odds = np.full(np.shape(evidence), 30 * side)
        with np.errstate(all="ignore"):
            for _ in range(100):
                slope = left / (1 + np.exp(odds)) + right / (1 + np.exp(-odds))
                step = np.where(slope > 0, (evidence - self.evidence(odds)) / slope, -side * np.inf)
                odds, before = np.clip(odds + step, -_FAR, _FAR), odds
                if (np.abs(odds - before) < 1e-9).all():
                    break
        return odds

    @cached_property
    def _offset(self) -> float:
        from scipy.special import betaln

        return float(betaln(self.alpha0, self.beta0) - betaln(self.alpha1, self.beta1))


def _below(alpha: float, beta: float, odds: Floats) -> Floats:
    from scipy.special import betainc

    near = chance(-np.abs(odds))
    return np.asarray(np.where(odds <= 0, betainc(alpha, beta, near), 1 - betainc(beta, alpha, near)))
