"""Random times, and the phase-type times that stand for them in the solver."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType, real_number, refuse_time, whole_number
from sojourn._lang.expr import Expr, as_expr, brief

MOST_PHASES = 100
# A distribution is held as its quantiles at evenly spaced log-odds, which reach every uniform number that is drawn.
_WIDEST_LOG_ODDS, _QUANTILES = 37.0, 8193
_SAME_CV = 1e-9


class Phase(NamedTuple):
    speed: float  # Its rate, times the mean of the whole.
    onward: float  # The probability that another phase follows.


@dataclass(frozen=True, eq=False, repr=False)
class Duration:
    """A random time. Made by `sj.duration`."""

    _mean: Expr
    _cv: float
    _most_phases: int | None = None
    _kind: str = "gamma"  # Or "sample" or "quantiles", which have `_values`.
    _values: Floats | None = None

    @property
    def _phases(self) -> tuple[Phase, ...]:
        """The fit of two moments (Tijms 2003), or nothing if it would need too many phases."""
        scv = self._cv**2
        if abs(scv - 1) < _SAME_CV or self._most_phases == 1:
            return (Phase(1.0, 0.0),)
        if scv > 1:
            return Phase(2.0, 0.5 / scv), Phase(1 / scv, 0.0)
        most = self._most_phases or MOST_PHASES
        if scv * most >= 1 - _SAME_CV:
            count = math.ceil(1 / scv - _SAME_CV)
            skipped = (count * scv - math.sqrt(max(count * (1 + scv - count * scv), 0))) / (1 + scv)
            skipped = skipped if skipped > _SAME_CV else 0.0
        elif self._most_phases:
            count, skipped = most, 0.0
        else:
            return ()
        return tuple(Phase(count - skipped, onward) for onward in [*[1.0] * (count - 2), 1 - skipped, 0.0])

    @property
    def _is_exponential(self) -> bool:
        return self._kind == "gamma" and abs(self._cv - 1) < _SAME_CV

    def _phase_starts(self) -> list[float]:
        """Return the times served, in means, from which each phase after the first is the likeliest."""
        phases = self._phases
        if len(phases) == 2 and phases[0].speed > phases[1].speed:
            gap = phases[0].speed - phases[1].speed
            return [math.log1p(gap / (phases[0].speed * phases[0].onward)) / gap]
        return [(passed + 1) / (phase.speed * phase.onward) for passed, phase in enumerate(phases[:-1])]

    def __repr__(self) -> str:
        mean = f"{self._mean._value:.4g}" if self._mean._op == "constant" else brief(self._mean)
        phases = self._phases
        if len(phases) < 2:
            fit = "exponential" if phases else "too regular for the solver without phases="
        elif phases[0].speed > phases[1].speed:
            fit = f"Coxian of 2 phases, the second with probability {phases[0].onward:.3g}"
        else:
            skipped = 1 - phases[-2].onward
            fit = f"{len(phases)} phases" + (f", the last skipped with probability {skipped:.3g}" if skipped else "")
        return f"mean {mean}, cv {self._cv:.3g}: {fit}"


def duration(mean: Any, cv: float = 1, phases: int | None = None) -> Duration:
    """Return a random time with this mean and coefficient of variation: its standard deviation over its mean.

    A simulation draws it from a gamma distribution. The solver uses a phase-type time with the same mean and variance,
    or with `phases` the nearest that has at most so many. In place of the mean and the cv, give a continuous SciPy
    distribution or an array of observed times.
    """
    spread = real_number(cv, "the cv of sj.duration")
    if not 0 <= spread < 1e6:
        raise ModelError(f"the cv of sj.duration must be from 0 to below a million, not {cv}")
    if phases is not None and not 1 <= whole_number(phases, "phases") <= MOST_PHASES:
        raise ModelError(f"phases must be from 1 to {MOST_PHASES}, not {phases}")
    time = as_duration(mean, "the mean of sj.duration")
    if spread != 1 and not time._is_exponential:
        raise ModelError("a distribution, or an array of observed times, has a cv of its own; leave cv out")
    return replace(time, _cv=time._cv if spread == 1 else spread, _most_phases=None if phases is None else int(phases))


def as_duration(time: Any, what: str) -> Duration:
    """Return a number, a SciPy distribution or observed times as a duration. `what` is the subject of the error."""
    if isinstance(time, Duration):
        return time
    if isinstance(time, Expr):
        return Duration(time, 1.0)
    if hasattr(time, "support"):
        return _from_distribution(time, what)
    refuse_time(time, what)
    if isinstance(time, str) or not hasattr(time, "__len__") or getattr(time, "ndim", 1) == 0:
        mean = real_number(time.item() if isinstance(time, np.ndarray) else time, what)
        if not 0 < mean < math.inf:
            raise ModelError(f"{what} must be positive and finite, not {time}")
        return Duration(as_expr(mean), 1.0)
    return _from_sample(time, what)


def _from_sample(times: Any, what: str) -> Duration:
    try:
        given = np.asanyarray(times)
        refuse_time(given.flat[0] if given.size else given, what)
        values = np.array(np.ma.filled(given.astype(float), np.nan)) if given.dtype.kind in "iufO" else None
    except WrongType:
        raise
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1 or not values.size:
        raise WrongType(
            f"{what} must be a number, an sj.duration, a continuous SciPy distribution or a flat array of observed "
            f"times, not {times!r:.100}"
        )
    for faulty, fault in (np.isnan(values), "missing or NaN"), (values < 0, "negative"), (np.isinf(values), "infinite"):
        if faulty.any():
            raise ModelError(
                f"{what} has observed times that are {fault}: {faulty.sum():,} of {len(values):,}, the first at "
                f"position {faulty.argmax()}. Correct them, or leave them out."
            )
    if not values.any():
        raise ModelError(f"{what} must have a positive mean, but every observed time is 0")
    values.flags.writeable = False
    cv = float(values.std() / values.mean()) if values.min() < values.max() else 0.0
    return Duration(as_expr(float(values.mean())), cv, None, "sample", values)


def _from_distribution(law: Any, what: str) -> Duration:
    from scipy.special import expit

    is_classic = hasattr(law, "ppf")
    if not hasattr(law, "pdf") or (not is_classic and any("Discrete" in each.__name__ for each in type(law).__mro__)):
        raise WrongType(f"{what} must be a continuous distribution; for a few values, give an array of them")
    try:
        least, mean, variance = (
            float(law.support()[0]),
            float(law.mean()),
            float((law.var if is_classic else law.variance)()),
        )
    except TypeError:
        raise WrongType(f"{what} must be one distribution with its parameters, as in stats.gamma(2, scale=3)") from None
    if least < 0:
        raise ModelError(f"{what} can be negative, since its distribution begins at {least:g}; truncate that at 0")
    if not (0 < mean < math.inf and variance < math.inf):
        raise ModelError(f"{what} needs a finite mean and variance, but has {mean:g} and {variance:g}")
    cv = math.sqrt(variance) / mean
    if least == 0 and getattr(getattr(law, "dist", None), "name", "") in ("expon", "gamma", "erlang"):
        return Duration(as_expr(mean), cv)
    tails = expit(np.linspace(-_WIDEST_LOG_ODDS, 0, _QUANTILES // 2 + 1))
    lower, upper = (law.ppf, law.isf) if is_classic else (law.icdf, law.iccdf)
    with np.errstate(all="ignore"):
        values = np.concatenate([lower(tails), upper(tails[-2::-1])])
    values = np.maximum.accumulate(np.where(np.isfinite(values), values, least))  # The farthest tails may not compute.
    return Duration(as_expr(mean), cv, None, "quantiles", values)
