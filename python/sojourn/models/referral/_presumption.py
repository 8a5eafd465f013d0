"""The band that the upper agent should presume under independent assessments (section 3.2)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

import sojourn as sj
from sojourn.models._shared.parameters import checked, count
from sojourn.models.referral._judgement import judgement_of
from sojourn.models.referral._limits import limits
from sojourn.models.referral._model import model
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._queues import queues_of

_SETTLED = 1e-5
_MOST_ROUNDS = 60


def policy_band(parameters: Parameters, upper: int | None = None) -> tuple[float, float]:
    """Return the `presumed_band` that equals the optimal limits which it leads to, at the mean queue lengths.

    `upper` fixes the upper queue instead. Between whole lengths of that queue the limits are interpolated, and the
    lower queues are rounded. Each round solves the model.
    """
    p = parameters
    judgement_of(p)  # One band cannot be that of unequal agents.
    if p.shared:
        raise sj.ModelError("with shared=True the upper agent sees the assessment, and presumes no band")
    if upper is not None:
        upper = checked(upper, "upper", partial(count, least=0))
    usual = min(round(queues_of(p).one_lower.in_system), p.lower_limit or 10**9)
    queues, share, last_move = [max(usual, 1), *[usual] * (p.agents - 1)], 1.0, np.zeros(2)
    for _ in range(_MOST_ROUNDS):
        best = sj.solve(model(p), tol=1e-8)
        length = best.mean(best.model["upper"]) if upper is None else upper
        below, above = (np.array(limits(p, best, queues, int(end(length)))) for end in (np.floor, np.ceil))
        low, high = band = below + length % 1 * (above - below)
        if low >= high:
            raise sj.ModelError(f"nothing is referred with {length:.3g} cases upstairs, so there is no band to presume")
        move = band - p.presumed_band
        if np.abs(move).max() < _SETTLED:
            return float(low), float(high)
        share, last_move = share / 2 if move @ last_move < -(last_move @ last_move) / 2 else share, move
        p = replace(p, presumed_band=tuple(p.presumed_band + share * move))
    raise sj.NotConverged(f"the band is still moving after {_MOST_ROUNDS} solves; give presumed_band yourself", band)
