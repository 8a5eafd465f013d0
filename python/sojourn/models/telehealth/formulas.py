"""The paper's approximations of D, the cost that joint care saves over solo care (Definitions 3.1 to 3.3).

Each takes the state in which a triage is about to end, as integers or as the model's variables. Its policy picks joint
care where it exceeds `tie_tolerance`. They are designed for h1/μ1 > h2/μ2, and ignore compulsory joint care.
`regime` says which of the paper's theorems a clinic falls under.
"""

from __future__ import annotations

import math
from typing import Any

import sojourn as sj
from sojourn.models.telehealth._parameters import Parameters
from sojourn.models.telehealth._regimes import regime

__all__ = ["h", "h_lin", "h_lin_threshold", "regime", "tie_tolerance"]


def tie_tolerance(parameters: Parameters, waiting: Any) -> Any:
    """Return the size of rounding errors. H and H_lin are often exactly 0, which means solo care."""
    p = parameters
    scale = (p.triage_cost + p.solo_cost + p.joint_cost) * (1 / p.solo_rate + 1 / p.joint_rate)
    return 1e-12 * scale * (waiting + p.nurses)


def h(parameters: Parameters, waiting: Any, triage: Any, solo: Any, joint: Any) -> Any:
    """Return H, which blends the limits of D for very fast and for very slow triage."""
    p, terms = parameters, _Terms(parameters, triage, solo, joint)
    mu1, mu2, capacity = p.solo_rate, p.joint_rate, terms.capacity

    def rounds(ahead: Any) -> Any:
        """How many of the waiting patients this nurse will call, if `ahead` others call before."""
        return (waiting - ahead + p.nurses - 1) // p.nurses

    def queueing(first: int) -> Any:
        return sum(_where(place <= joint, rounds(solo + place), 0) for place in range(first, p.nurses)) / capacity

    if mu1 >= mu2:
        unblocked = rounds(solo) * (1 / mu1 - 1 / mu2)
        blocked = unblocked - queueing(p.physicians)
    else:
        n = math.ceil(capacity / mu1) - 1  # The longest queue at which joint care is still the quicker.
        unblocked = 0
        blocked = _where(
            n <= joint,
            rounds(solo + n) * (1 / mu1 - (n + 1) / capacity) - queueing(n + 1),
            rounds(joint) * (1 / mu1 - (joint + 1) / capacity),
        )
    return terms.combine(waiting, p.triage_cost * unblocked, p.triage_cost * blocked)


def h_lin(parameters: Parameters, waiting: Any, triage: Any, solo: Any, joint: Any) -> Any:
    """Return H_lin, the version of H that is linear in the number waiting."""
    terms = _Terms(parameters, triage, solo, joint)
    upstream = terms.c * waiting
    return terms.combine(waiting, upstream, upstream)


def h_lin_threshold(parameters: Parameters, triage: int, solo: int, joint: int) -> tuple[float, float]:
    """Return `(low, high)`: with anyone waiting, H_lin picks joint care exactly when low < waiting < high.

    One of the two is infinite (equation 3.17 and Table 3.1), and both are if the number waiting does not matter.
    """
    at_one, at_two = (h_lin(parameters, waiting, triage, solo, joint) for waiting in (1, 2))
    slope, noise = at_two - at_one, tie_tolerance(parameters, 1)
    if abs(slope) <= noise:
        return (-math.inf, math.inf) if at_one > noise else (math.inf, math.inf)
    root = 1 - at_one / slope
    if abs(slope * (root - round(root))) <= tie_tolerance(parameters, abs(root)):
        root = float(round(root))
    return (root, math.inf) if slope > 0 else (-math.inf, root)


class _Terms:
    """What H and H_lin share, in the paper's symbols."""

    def __init__(self, p: Parameters, triage: Any, solo: Any, joint: Any) -> None:
        if not isinstance(triage, sj.Expr) and (triage < 1 or min(solo, joint) < 0 or triage + solo + joint > p.nurses):
            raise sj.ModelError(f"no triage ends with {triage=}, {solo=} and {joint=}, among {p.nurses} nurses")
        self._p, self._joint = p, joint
        self.capacity = p.physicians * p.joint_rate
        self._blocked = joint >= p.physicians
        stay = _where(self._blocked, joint + 1, p.physicians) / self.capacity
        self.b = p.solo_cost / p.solo_rate - p.joint_cost * stay  # This patient's own saving.
        self.c = p.triage_cost / p.nurses * (1 / p.solo_rate - stay)  # The saving for each who waits.
        triaging = p.triage_rate * triage
        self._w = triaging / (triaging + p.solo_rate * solo + self.capacity)

    def combine(self, waiting: Any, unblocked: Any, blocked: Any) -> Any:
        """Return the approximation, given the waiting patients' saving with a physician free and with none."""
        p, capacity, noise = self._p, self.capacity, tie_tolerance(self._p, waiting)
        y = p.nurses - 1 + capacity / p.solo_rate - self._joint
        intercept = (p.solo_cost - p.joint_cost) / p.solo_rate - p.nurses * p.joint_cost / capacity
        fast_triage = intercept - p.triage_cost / capacity * (waiting - y)
        blend = self._w * fast_triage + (1 - self._w) * (blocked + self.b)
        if_blocked = _where((self.c <= noise) & (self.b <= noise), -1.0, blend)
        return _where(waiting == 0, self.b, _where(self._blocked, if_blocked, unblocked + self.b))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, sj.Expr):
        return sj.where(condition, if_true, if_false)
    return if_true if condition else if_false
