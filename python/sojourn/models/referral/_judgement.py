"""What answering and referring a case cost in errors, whatever the queues.

A case that is admitted upstairs is always served, and its answer does not affect the queues. So its expected error can
be charged on admission, and the state needs no beliefs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from sojourn import ModelError
from sojourn._base.arrays import Floats
from sojourn.models.referral._assessor import Assessor, chance, log_odds
from sojourn.models.referral._parameters import Parameters, assessors

_DEEPEST = 36.0  # A tail is followed out to these log-odds.
_KNOTS_PER_UNIT = 48


class Outcome(NamedTuple):
    """What a pair of limits does, as means over all the cases that a lower agent finishes."""

    referred: float  # The share that is referred.
    lower_error: float  # The cost of the lower agent's own wrong answers.
    upper_error: float  # That of the upper agent's, if every referral is admitted.


@dataclass(frozen=True)
class Judgement:
    """Beliefs, and assessments unless they are limits, are in log-odds."""

    lower: Assessor
    upper: Assessor
    prior: float
    c0: float
    c1: float
    presumed_band: tuple[float, ...] | None  # None if assessments are shared.

    @cached_property
    def tie(self) -> float:
        """The belief at which both answers cost the same."""
        return math.log(self.c0 / self.c1)

    @cached_property
    def worst_error(self) -> float:
        """What they cost there."""
        return self.c0 * self.c1 / (self.c0 + self.c1)

    @cached_property
    def indifference(self) -> float:
        """The lower assessment, from 0 to 1, that gives that belief."""
        return float(self._limit_at(self.tie))

    def belief(self, assessment: Any) -> Floats:
        return log_odds(self.prior) + self.lower.evidence(assessment)

    def upper_threshold(self, belief: Any) -> Floats:
        """Return the assessment above which the upper agent answers 1, where the lower one has this belief."""
        if self.presumed_band is None:
            return self.upper.assessment_with(self.tie - belief)
        return np.broadcast_to(self._presumed_threshold, np.shape(belief))

    def upper_error(self, belief: Any) -> Floats:
        """Return the expected cost of the upper agent's answer. It is the true one, not what that agent presumes."""
        if_0, if_1 = self._upper_errors(belief)
        return if_0 * chance(-belief) + if_1 * chance(belief)

    def band(self, price: Floats, *, admitted: bool = True) -> tuple[Floats, Floats]:
        """Return the limits between which a referral is best, if it costs `price` and, once admitted, its error."""
        pays = price + admitted * self.upper_error(self.tie) < self.worst_error
        # Told the assessment, the upper agent never does worse.
        always = (price <= 0) & (admitted and self.presumed_band is None)
        low, high = np.where(always, 0.0, self.indifference), np.where(always, 1.0, self.indifference)
        price = price[open_ := pays & ~always]
        for limits, side, own in ((low, 1, self.c1), (high, -1, self.c0)):
            # Newton's method, from the middle outwards, on the chance that the lower agent's own answer is wrong.
            wrong = np.full(len(price), self.worst_error / own)
            for _ in range(200):
                if_right, if_wrong = (admitted * each for each in self._upper_errors(side * log_odds(wrong))[::side])
                with np.errstate(divide="ignore"):
                    wrong, before = np.clip((price + if_right) / (own - if_wrong + if_right), 0, wrong), wrong
                if (before - wrong <= 1e-11 * before).all():
                    break
            limits[open_] = np.where(wrong > 0, self._limit_at(side * log_odds(wrong)), side < 0)
        return low, high

    def outcome(self, low: float, high: float) -> Outcome:
        ends = log_odds([low, high])
        (low0, high0), (low1, high1) = self.lower.below(0, ends), self.lower.below(1, ends)
        referred = (1 - self.prior) * (high0 - low0) + self.prior * (high1 - low1)
        own = self.c1 * self.prior * low1 + self.c0 * (1 - self.prior) * (1 - high0)
        below, above = self.tails
        inward = [np.minimum([low0, high0], below.depth), np.minimum([1 - high1, 1 - low1], above.depth)]
        upstairs = sum(np.diff(tail.sums(depths)[:, 2])[0] for tail, depths in zip(self.tails, inward, strict=True))
        return Outcome(float(referred), float(own), float(upstairs))

    @cached_property
    def tails(self) -> tuple[Tail, Tail]:
        """The assessments below the point of indifference, and those above it."""
        return Tail(self, 0), Tail(self, 1)

    def _limit_at(self, belief: Any) -> Floats:
        return chance(self.lower.assessment_with(belief - log_odds(self.prior)))

    def _upper_errors(self, belief: Any) -> tuple[Floats, Floats]:
        """Return the upper agent's expected error on a case of type 0, and on one of type 1."""
        threshold = self.upper_threshold(belief) if self.presumed_band is None else self._presumed_threshold
        return self.c0 * self.upper.above(0, threshold), self.c1 * self.upper.below(1, threshold)

    @cached_property
    def _presumed_threshold(self) -> Floats:
        within0, within1 = (np.diff(self.lower.below(kind, log_odds(self.presumed_band)))[0] for kind in (0, 1))
        return self.upper.assessment_with(self.tie - log_odds(self.prior) - math.log(within1 / within0))


class Tail:
    """The cases to which a lower agent, left alone, gives one answer.

    A depth into it is the share of the cases of that type that lie further out. Along that scale every density is
    bounded and the share of cases has no flat stretch, which suits both the quadrature and a search for a limit.
    """

    def __init__(self, judgement: Judgement, answer: int) -> None:
        from scipy.interpolate import make_interp_spline

        self._judgement, self._answer, self._side = judgement, answer, 1 - 2 * answer
        lower, middle = judgement.lower, log_odds(judgement.indifference)
        self.depth = float(lower.above(1, middle) if answer else lower.below(0, middle))
        self._end = float(np.clip(log_odds(self.depth), 1 - _DEEPEST, _DEEPEST))
        knots = np.linspace(-_DEEPEST, self._end, math.ceil((self._end + _DEEPEST) * _KNOTS_PER_UNIT))
        belief = judgement.belief(lower.quantile(answer, self._side * knots))
        wrong = np.minimum(self._side * belief, self._side * judgement.tie)
        own_error = (judgement.c0 if answer else judgement.c1) * chance(wrong)
        cases = (judgement.prior if answer else 1 - judgement.prior) / chance(-wrong)
        slopes = cases[:, None] * np.column_stack([np.ones(len(knots)), own_error, judgement.upper_error(belief)])
        self._slopes = make_interp_spline(knots, slopes, k=5)
        self._sums = make_interp_spline(knots, slopes * (chance(knots) * chance(-knots))[:, None], k=5).antiderivative()

    def sums(self, depth: Any) -> Floats:
        """Return, for the cases out beyond a depth: their share, and the errors of answering and of referring them."""
        return np.asarray(self._sums(np.clip(log_odds(depth), -_DEEPEST, self._end)))

    def slopes(self, depth: Any) -> Floats:
        """Return the derivatives of those."""
        return np.asarray(self._slopes(np.clip(log_odds(depth), -_DEEPEST, self._end)))

    def limit(self, depth: float) -> float:
        """Return the assessment at a depth, from 0 to 1."""
        if depth >= self.depth:
            return self._judgement.indifference
        if depth <= 0:
            return float(self._answer)
        return float(chance(self._judgement.lower.quantile(self._answer, self._side * log_odds(depth))))


_remembered = lru_cache(maxsize=256)(Judgement)


def judgements_of(p: Parameters) -> tuple[Judgement, ...]:
    """Return one for each team. The upper agent knows who referred a case."""
    costs, presumed = (p.false_positive_cost, p.false_negative_cost), None if p.shared else p.presumed_band
    (upper,), lowers = assessors(p, "upper"), dict.fromkeys(assessors(p, "lower"))
    return tuple(_remembered(lower, upper, p.prior, *costs, presumed) for lower in lowers)


def judgement_of(p: Parameters) -> Judgement:
    judgement, *others = judgements_of(p)
    if others:
        raise ModelError("this needs lower agents who know the same: give one agent's lower_shapes or lower_moments")
    return judgement
