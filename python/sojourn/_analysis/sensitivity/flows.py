"""What a policy pays and where it moves in some states, with the derivatives of both in one parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from sojourn._analysis.sensitivity.calculus import Calculus
from sojourn._analysis.sensitivity.shares import rule_shares
from sojourn._analysis.sensitivity.signals import optimised_portions, ruled_portions
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError
from sojourn._engine import Dual, Solved, Successors
from sojourn._engine.lowering import Event

if TYPE_CHECKING:
    from numpy.typing import NDArray

Numbers: TypeAlias = "NDArray[np.int64]"  # The engine's numbers of states.


class Move(NamedTuple):
    rate: Dual
    target: Numbers  # The state itself where the rate does not matter.
    rows: Ints | slice = slice(None)  # The places of its sources among the states. They may repeat.


class Flows:
    """The successors of the states `numbers`, weighted by the policy. A rate of 0 counts, as it may have a slope."""

    def __init__(
        self,
        solved: Solved,
        taken: Ints,
        calculus: Calculus,
        numbers: Numbers,
        successors: Successors,
    ) -> None:
        """`taken` is `solved.alternatives()`."""
        self.cost_slope: Floats = np.zeros(len(numbers))  # Per unit time, with what is paid at each firing.
        self.moves: list[Move] = []
        self.wakes_growth = False  # Whether a rate of 0 that may raise a variable has a derivative, blocked or not.
        self._solved = solved
        self._model = model = solved.built.lowered
        self._taken = taken[numbers].T
        self._calculus = calculus
        self._numbers = numbers
        self._successors = successors
        self._table = table = successors(numbers.astype(np.int32))
        self._fired = _fixed(np.zeros(len(numbers), dtype=bool))  # The rate at which anything fires.
        self._points = solved.built.points(numbers.astype(np.int32))
        shares = [_fixed(table.available[0])]
        for decision, options in model.controls:
            own = self._option_shares(decision, table.available[len(shares) : len(shares) + len(options)])
            shares += [own[place] for place in range(len(options))]
        for place, (option, share) in enumerate(zip(model.options, shares, strict=True)):
            self.cost_slope += (share * table.costs[place].within(share.matters)).slope
            for event in option.events:
                self._add(event, share * table.rates[event.number].within(share.matters))
        if model.stages:
            self._add_idling()

    def _add_idling(self) -> None:
        """Where the process cannot wait, what is left of a probability of 1 moves on to the next stage."""
        rest, ends = 1 - self._fired.value, self._successors.idle_targets(self._numbers.astype(np.int32))
        in_step = self._points[:, -1] == 0  # A stage fires for certain or not at all, whatever the parameters.
        rate = Dual(np.where(rest > 1e-12, rest, 0), np.where(in_step, -self._fired.slope, 0))
        rate = rate.within(ends != self._numbers)
        if (np.abs(rate.slope[ends < 0]) > 1e-12).any():
            raise ModelError(
                f"there is no sensitivity to {self._calculus.name!r}: it changes the chance that no event fires in a "
                'step, which leads beyond the reachable states. Use states="all".'
            )
        rate = rate.within(ends >= 0)
        self.moves.append(Move(rate, np.where(rate.matters, ends, self._numbers)))

    def _add_draws(self, event: Event, flow: Dual) -> None:
        rows = np.flatnonzero(flow.matters).astype(np.int32)
        try:
            table = self._successors.outcomes(event.first_branch, self._numbers[rows].astype(np.int32))
        except ModelError:
            raise ModelError(
                f"there is no sensitivity to {self._calculus.name!r} where a draw of {event.name!r} has a mean of 0, "
                "a probability of 0 or 1, or a cost without a derivative; solve the model at two values instead"
            ) from None
        rows = rows[table.sources]
        rate = Dual(flow.value[rows], flow.slope[rows])
        self.cost_slope += np.bincount(rows, (rate * table.costs).slope, len(self._numbers))
        self.moves.append(Move(rate * table.probabilities, table.targets.astype(np.int64), rows))

    def _option_shares(self, decision: int, available: Mask) -> Dual:
        if self._model.rule_of(decision) is None:
            return _fixed(self._taken[decision] == np.arange(len(available))[:, None])
        return Dual(*rule_shares(self._model, decision, self._calculus, self._points, available))

    def _add(self, event: Event, nominal: Dual) -> None:
        ends = self._table.targets[event.span]
        rate = nominal.within(ends.max(axis=0) >= 0)
        fires = (ends >= 0) & rate.matters
        impulses = self._table.impulses[event.span].within(fires)
        if event.signal is None:
            chances = self._chances(event, fires, impulses)
        else:
            chances, paid = self._signalled(event, fires, impulses)
            self.cost_slope += (rate * paid).slope
        self.wakes_growth |= bool(event.raised) and (nominal.leaves_zero or chances.leaves_zero)
        flows = rate * chances
        self.cost_slope += (flows * impulses).slope.sum(axis=0)
        self._fired = Dual(self._fired.value + flows.value.sum(axis=0), self._fired.slope + flows.slope.sum(axis=0))
        if event.branches[0].chance is not None:
            self._add_draws(event, flows[0])
            return
        self.moves += [Move(flows[row], end) for row, end in enumerate(np.where(flows.matters, ends, self._numbers))]

    def _chances(self, event: Event, fires: Mask, impulses: Dual) -> Dual:
        """Return the probability of each branch. Where the policy never had to choose, it takes the best."""
        if event.decision is None:
            return _fixed(fires)
        places = np.arange(len(fires), dtype=np.int32)
        own = event.alternatives_of(places)
        if self._model.rule_of(event.decision) is None:
            is_taken = fires & (self._taken[event.decision] == own[:, None])
            picks = np.lexsort([self._offsets(event, fires, impulses), ~is_taken], axis=0)[0]
            return _fixed(fires & (picks == places[:, None]))
        offered = np.zeros((len(self._model.decisions[event.decision].alternatives), len(self._points)), dtype=bool)
        offered[own] = fires
        shares, slopes = rule_shares(self._model, event.decision, self._calculus, self._points, offered)
        return Dual(shares[own], slopes[own])

    def _signalled(self, event: Event, fires: Mask, impulses: Dual) -> tuple[Dual, Dual]:
        """Return the same after a signal, and the mean that the signal adds to the cost of a firing."""
        if self._model.rule_of(event.decision) is None:
            offsets = self._offsets(event, fires, impulses)
            found = optimised_portions(self._solved, event, self._calculus, self._numbers, offsets, fires)
        else:
            found = ruled_portions(self._solved.built, event, self._calculus, self._points, fires)
        return Dual(found.chance, found.chance_slope), Dual(found.paid.sum(0), found.paid_slope.sum(0))

    def _offsets(self, event: Event, fires: Mask, impulses: Dual) -> Floats:
        """Return each branch's impulse cost plus its target's value; infinite if blocked, or its gain is worse."""
        solution, ends = self._solved.solution, self._table.targets[event.span]
        offsets = impulses.value + self._solved.step_factor * solution.values[ends]
        if solution.gains is not None:
            gains = np.where(fires, solution.gains[ends], np.inf)
            fires = fires & (gains <= gains.min(axis=0) + self._solved.tol * np.abs(solution.gains).max())
        return np.where(fires, np.nan_to_num(offsets), np.inf)


def _fixed(mask: Mask) -> Dual:
    return Dual(mask.astype(float), np.zeros(mask.shape))
