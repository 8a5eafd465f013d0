"""Whether triage by complexity pays in a given department."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import sojourn as sj
from sojourn._api.estimate import Estimate
from sojourn.models._shared.advice import Advice, Evidence
from sojourn.models._shared.deadline import OutOfTime, time_limit
from sojourn.models._shared.parameters import positive
from sojourn.models.emergency._calibrating import calibrate
from sojourn.models.emergency._department import Department, check_department, within
from sojourn.models.emergency._fields import CLASSES
from sojourn.models.emergency._performance import Performance
from sojourn.models.emergency._simplified import admission_order
from sojourn.models.emergency._simulating import overload, simulate, whole_cycles
from sojourn.models.emergency._translation import loads

_BASELINE, _AS_GIVEN = "urgency alone", "as given"
_NOTABLE = 1.0  # Percent.
_PRECISE = 0.25  # The half-width of a gain, in percent, at which no more replications are needed.
_FEWEST, _MOST = 10, 2560  # Replications.
_MOST_PATIENTS = 3e6  # In all replications of one design, which is a second or two.
_GROWTH = 1.1  # Of the stay from the second week to the fourth, beyond which the department has not settled.
_FITS = {
    "physicians_busy": ("simple_visit_minutes", "complex_visit_minutes"),
    "stay_minutes": ("test_minutes",),
    "event_rate": ("risks",),
}


@dataclass(frozen=True, kw_only=True)
class Hospital(Department):
    """A department as it is run today, with what is known of its results."""

    stay_minutes: float | None = positive(None, "Today's mean stay, to which test_minutes is then fitted")
    event_rate: float | None = positive(None, "Today's adverse events an hour, to which the risks are then fitted")
    physicians_busy: float | None = positive(None, "Today's mean physicians in a visit, to which visits are fitted")
    extra_triage_minutes: float = within(0, 1e6)(0.0, "How much longer triage takes if it also judges complexity")


def advise(parameters: Hospital, *, max_seconds: float | None = None) -> Advice:
    """Say whether adding complexity to triage pays, by simulating the department with it and without it.

    A plain `Department` will do too.
    """
    check_department(parameters)
    known = {name: value for name in _FITS if (value := getattr(parameters, name, None)) is not None}
    given = Department(**{field.name: getattr(parameters, field.name) for field in dataclasses.fields(Department)})
    hours, notes, is_complete = whole_cycles(given), list[str](), False
    outcomes: dict[str, Performance] = {}
    patients = _MOST_PATIENTS / 3 if known else _MOST_PATIENTS  # A fit takes about ten simulations.
    most = int(min(max(patients / (2 * hours * given.arrival_rate), _FEWEST), _MOST))
    with suppress(OutOfTime), time_limit(max_seconds):
        for replications in _growing(most):
            d = calibrate(given, **known, replications=replications) if known else given
            designs = _designs(d, getattr(parameters, "extra_triage_minutes", 0))
            outcomes = {
                name: simulate(design, replications=replications, hours=hours, warmup_hours=hours)
                for name, design in designs.items()
            }
            notes = list(_on_inputs(d, list(known)))
            if max(map(_half_width, outcomes[_best(outcomes)].gains_over(outcomes[_BASELINE]))) < _PRECISE:
                break
        notes += _on_settling(designs[_BASELINE], outcomes[_BASELINE], hours)
        is_complete = True
    if not outcomes:
        return Advice("max_seconds ran out before the department could be simulated.", Evidence(), complete=False)
    method = (
        f"Each row is from {len(outcomes[_BASELINE].event_rate.samples):,} replications of {hours:g} hours, after a "
        "warm-up as long, on the same patients. ± is a 95% confidence interval, which covers chance and not wrong "
        "inputs. U and N are urgent and non-urgent, and S and C simple and complex."
    )
    cut_short = [] if is_complete else ["max_seconds ran out before all replications and checks were done."]
    return Advice(_answer(outcomes), Evidence(_rows(outcomes), [method, *notes, *cut_short]), is_complete)


def _designs(d: Department, extra_minutes: float) -> dict[str, Department]:
    unused = ("design", "order", "physician_order", "stream_beds", "stream_physicians", "lean")
    plain = replace(d, **{name: getattr(Department, name) for name in unused})
    designs = {_BASELINE: plain}
    for order in (CLASSES, admission_order(plain)):
        designs[", ".join(order)] = replace(plain, order=order, triage_minutes=d.triage_minutes + extra_minutes)
    if d != plain:
        designs[_AS_GIVEN] = d
    if cause := overload(plain):
        raise sj.Unstable(
            f"{cause}, and no order of the patients can make up for that. If the department does keep up, give its "
            "stay_minutes, or shorter visits and tests."
        )
    return designs


def _growing(most: int) -> Iterator[int]:
    """Yield ever more replications, so that there is an answer whenever the time runs out."""
    replications = _FEWEST
    while replications < most:
        yield replications
        replications *= 4
    yield most


def _best(outcomes: dict[str, Performance]) -> str:
    orders = [name for name in outcomes if name not in (_BASELINE, _AS_GIVEN)]
    return min(orders, key=lambda name: (outcomes[name].event_rate.value, outcomes[name].stay_minutes.value))


def _answer(outcomes: dict[str, Performance]) -> str:
    before, after = outcomes[_BASELINE], outcomes[best := _best(outcomes)]
    gains = dict(zip(("adverse events", "the mean stay"), after.gains_over(before), strict=True))
    gains = {name: gain for name, gain in gains.items() if _half_width(gain) >= 0}  # Without risks there are no events.
    if not gains:
        raise sj.ModelError("nobody stays in the department: check arrival_rate, and the minutes of visits and tests")
    lows, highs = zip(*(gain.interval for gain in gains.values()), strict=True)
    if max(highs) < _NOTABLE:
        verdict = f"Triage by complexity {'hardly pays' if min(lows) > 0 else 'does not pay'} here"
    elif max(lows) <= 0:
        verdict = "It is not clear whether triage by complexity pays here"
    elif min(highs) < 0:
        verdict = "Triage by complexity pays here only in part"
    else:
        verdict = "Triage by complexity pays here" + ("" if min(lows) > 0 else " at least in part")
    effects = " and ".join(_effect(name, gain) for name, gain in gains.items())
    stays = f"from {before.stay_minutes.value:.0f} to {after.stay_minutes.value:.0f} minutes"
    return f"{verdict}: against urgency alone, the order {best} {effects}, {stays}."


def _effect(name: str, gain: Estimate) -> str:
    if max(map(abs, gain.interval)) < 0.1:
        return f"changes {name} by under 0.1%"
    return f"{'lowers' if gain.value >= 0 else 'raises'} {name} by {abs(gain.value):.1f}% (± {_half_width(gain):.1f})"


def _rows(outcomes: dict[str, Performance]) -> list[dict[str, object]]:
    def shown(gain: Estimate) -> str | None:
        return f"{gain.value:.2f} ± {_half_width(gain):.2f}" if _half_width(gain) > 0 else None

    rows: list[dict[str, object]] = []
    for name, outcome in outcomes.items():
        gains = outcome.gains_over(outcomes[_BASELINE])
        waits = {kind: wait.value for kind, wait in outcome.wait_minutes_by_class.items() if wait.value >= 0}
        rows.append(
            {
                "order": name,
                "events an hour": float(f"{outcome.event_rate.value:.4g}"),
                "gain, %": shown(gains.event_rate),
                "stay, minutes": round(outcome.stay_minutes.value, 1),
                "gain in stay, %": shown(gains.stay_minutes),
                **{f"{kind} wait": round(minutes, 1) for kind, minutes in waits.items()},
            }
        )
    return rows


def _on_inputs(d: Department, known: list[str]) -> Iterator[str]:
    load = loads(d)
    yield (
        f"The work takes {load['beds']:.0%} of the beds and {load['physicians']:.0%} of the physicians' time. Gains "
        "come from waiting, so they grow with the load. The table has each true class's wait for a bed, in minutes."
    )
    for target in known:
        values = " and ".join(f"{name}={str(getattr(d, name)).replace(' ', '')}" for name in _FITS[target])
        yield f"Fitted to your {target}: {values.replace('(', '[').replace(')', ']')}."
    fitted = [
        name for name in ("arrival_rate", "test_minutes", "risks") if getattr(d, name) == getattr(Department, name)
    ]
    if fitted:
        yield f"Left at defaults that were fitted to the paper's hospital, not to yours: {', '.join(fitted)}."


def _on_settling(d: Department, early: Performance, hours: float) -> Iterator[str]:
    """Beds that wait for a physician can overload a department that has enough of each."""
    replications = max(len(early.stay_minutes.samples) // 8, _FEWEST)
    late = simulate(d, replications=replications, hours=hours, warmup_hours=3 * hours).stay_minutes
    if late.interval[0] > _GROWTH * early.stay_minutes.value:
        yield (
            f"The waiting room is still growing: {2 * hours:g} hours later, the stay under urgency alone is "
            f"{late.value:.0f} minutes. So these are not long-run figures, and the department may not keep up at all."
        )


def _half_width(estimate: Estimate) -> float:
    return estimate.interval[1] - estimate.value
