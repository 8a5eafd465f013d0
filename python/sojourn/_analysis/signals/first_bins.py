"""The bins with which a solve starts, for the signals whose bins the user has not fixed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn._base.arrays import Floats, Mask
from sojourn._engine import (
    Cells,
    breakpoints,
    cells_of,
    require_mean,
    tabulate_signal,
)
from sojourn._engine.lowering import Event, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, as_expr
from sojourn._lang.rules import Rule
from sojourn._lang.signals import (
    LEAST_TAIL,
    Bins,
    Density,
    Signal,
    tails_at,
    tests_in,
)


def with_first_bins(description: Description, tol: float = 1e-6) -> Description:
    """Return the model with bins that reach far into the tails and have edges where a cost or a rule changes."""
    signals = {}
    for place, event in enumerate(lower(description).events if description.signals() else ()):
        if (signal := event.signal) is None or signal._law is None:
            continue
        costs = {
            f"the cost of choice {name!r} of event {event.name!r}": choice.by_signal
            for name, choice in event.choices.items()
            if choice.by_signal is not None
        }
        if isinstance(signal._law, Bins):
            signals[place] = signal._with_bins(_needed_values(signal, signal._law, costs, tol))
            continue
        density = signal._law
        for what, cost in costs.items():
            require_mean(cells_of(cost, signal, density), density.is_open, tol, what)
        edges = np.union1d(
            _inner_grid(density), breakpoints(_deciding(event, description.rules.get(event.name)), density.grid)
        )
        signals[place] = signal._with_bins(Bins.between(density, edges, LEAST_TAIL))
    return with_signals(description, signals)


def _inner_grid(density: Density) -> Floats:
    """Return the grid, less the points that crowd at a finite end: costs there are too alike for a solver to rank."""
    grid = density.grid
    masses = density.masses(grid)
    spread = np.ptp(grid[np.searchsorted(np.cumsum(masses), [0.25, 0.75])])
    distance = np.minimum(grid - grid[0], grid[-1] - grid)
    return np.asarray(grid[(distance > 1e-7 * spread) | (tails_at(masses) > 1e-7)])


def _deciding(event: Event, rule: str | Rule | None) -> list[Expr]:
    """Return the expressions whose breakpoints can be limits."""
    costs = [as_expr(0) if each.by_signal is None else each.by_signal for each in event.choices.values()]
    if not isinstance(rule, Rule):
        pairs = itertools.combinations(dict.fromkeys(costs), 2) if len(costs) <= 16 else ()
        return costs + [one - other for one, other in pairs]
    tests = tests_in(rule)
    crossings = [] if tests is None else [shape < level for shape, level in tests.crossings]
    return costs + crossings + [term for part in rule._walk() for term in part._terms]


def _needed_values(signal: Signal, every: Bins, costs: Mapping[str, Expr], tol: float) -> Bins:
    """Return the values of a discrete signal without end, as far out as a limit can lie or a cost has weight."""
    values, masses = every.values, every.probabilities
    tails, declared = tails_at(masses), signal._declared.values
    needed = (np.minimum(tails[1:], tails[:-1]) + masses > LEAST_TAIL) & (
        np.abs(values - np.median(declared)) <= 2 * np.ptp(declared)
    )
    defined = np.ones(len(values), dtype=bool)
    edges = np.concatenate([values[:1] - 0.5, (values[1:] + values[:-1]) / 2, values[-1:] + 0.5])
    for what, cost in costs.items():
        integrals = masses * tabulate_signal(cost, values, is_strict=True)
        require_mean(Cells(edges, masses, integrals), (values[0] < declared[0], values[-1] > declared[-1]), tol, what)
        defined &= np.isfinite(integrals)
        sizes = np.abs(np.where(np.isfinite(integrals), integrals, 0))
        beyond = tails_at(sizes)
        needed |= np.minimum(beyond[1:], beyond[:-1]) + sizes > 1e-3 * tol * sizes.sum()
    return restricted(every, (needed & defined) | ((values >= declared[0]) & (values <= declared[-1])))


def with_signals(description: Description, signals: Mapping[int, Signal]) -> Description:
    """Return the model with other signals for the events at these places."""
    if not signals:
        return description
    changed = description.copy()
    for place, event in enumerate(changed.events()):
        event.signal = signals.get(place, event.signal)
    if changed.untruncated is not None:
        changed.untruncated = with_signals(changed.untruncated, signals)
    return changed


def restricted(atoms: Bins, kept: Mask) -> Bins:
    """Return a discrete distribution cut down to some of its values."""
    masses = atoms.probabilities[kept]
    return replace(atoms, values=atoms.values[kept], probabilities=masses / masses.sum())
