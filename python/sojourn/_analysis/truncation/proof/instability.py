"""A proof that no policy can drain the queues, and that the answer is therefore infinite.

It is a Lyapunov function V = weights . state + offset(phase), with bounded jumps, such that
1. wherever a weighted queue is long, no action makes the drift of V negative;
2. from any state, no policy can keep V from rising;
3. V cannot grow unless the cost does.
A phase holds the variables that have limits, and the others counted up to some depth. A linear program proposes V,
and exact fractions check each condition on regions that cover all states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.proof.generator import Generator, Move, Piece
from sojourn._analysis.truncation.proof.polynomials import Number, Polynomial, combine, constant, exact, times
from sojourn._analysis.truncation.proof.programs import Program
from sojourn._analysis.truncation.proof.regions import Algebra, Region, Unprovable, explore
from sojourn._engine import Evaluator, lower, variable_ranges
from sojourn._engine.firing import at_target
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, minimum

_ROUNDING = Fraction(1, 10**14)  # Rates that differ by this share are equal, as 0.3 and 0.1 + 0.2 are meant to be.
_CLEAR_DRIFT = Fraction(1, 10**9)  # Of the total rate of change. With it, the rates may grow at any pace.
_FAR = 2**40
_MOST_PHASES = 600
_DEPTHS = (3, 12, 40)
_LARGEST_UNKNOWN = 1e6

Phase = tuple[Number, ...]


class Overload(NamedTuple):
    weights: dict[int, float]  # By variable.
    drift: float  # The least, far from the empty system.


class _Cell(NamedTuple):
    piece: Piece
    phase: Phase
    next_phases: dict[int, Phase]  # By branch.
    ending: set[int]  # The branches that reach the goal.


def find_overload(
    description: Description, goal: Expr | None, suspects: Sequence[tuple[int, int]], deadline: float, effort: int
) -> Overload | None:
    """Return a proof that the average cost is infinite or, with a `goal`, the total until that.

    A suspect is a variable and the direction in which it may escape. An `effort` of 0 tries each alone, 1 also weighted
    sums, and 2 also offsets by phase. The search ends when `time.monotonic()` is `deadline`.
    """
    start = np.array([[variable.start for variable in description.variables]])
    if not suspects or (goal is not None and Evaluator([goal])(start)[0, 0] != 0):
        return None
    try:
        generator = Generator(lower(description), variable_ranges(description))
        search = _InstabilitySearch(generator, goal, deadline)
        costly = [axis for axis in search.axes if search.is_costly(axis)]
    except Unprovable:
        return None
    supports = [[axis] for axis in suspects if axis in costly]
    if effort and supports and len(costly) > 1 and len(dict(costly)) == len(costly):
        supports.append(costly)
    for phases in search.phase_choices(effort):
        for support in supports:
            try:
                if found := search.attempt(support, phases(support), is_plain=not effort):
                    return found
            except (Unprovable, OverflowError):
                continue
    return None


class _InstabilitySearch:
    def __init__(self, generator: Generator, goal: Expr | None, deadline: float) -> None:
        self._generator, self._goal, self._deadline = generator, goal, deadline
        self._goals = [None if goal is None else at_target(goal, target) for target in generator.targets]
        everywhere = generator.everywhere
        self.axes = [(at, 1) for at, high in enumerate(everywhere.high) if high == math.inf]
        self.axes += [(at, -1) for at, low in enumerate(everywhere.low) if low == -math.inf]
        self._bounded = [at for at in range(len(everywhere.low)) if at not in dict(self.axes)]
        self._plain = self._cells([everywhere], [])
        costs = [cell.piece.algebra.least(cost) for cell in self._plain if cell for cost in cell.piece.costs()]
        if not min(costs, default=0) >= (-1e300 if goal is None else 0):
            raise Unprovable  # Rewards might make up for the cost.

    def _far(self, axis: tuple[int, int]) -> list[Region]:
        return [each for each in [self._generator.everywhere.where({axis[:1]: axis[1], (): -_FAR})] if each]

    def _cells(self, regions: list[Region], phase: list[Expr]) -> list[_Cell | None]:
        """Return the model on these regions, with None for those in which the goal is reached."""
        generator = self._generator
        after = [[at_target(each, target) for each in phase] for target in generator.targets]

        def read(algebra: Algebra) -> list[_Cell | None]:
            if not generator.has_states(algebra):
                return []
            if self._goal is not None and algebra.holds(self._goal):
                return [None]
            own = tuple(algebra.pin(algebra.value(each)) for each in phase)
            piece = generator.piece(algebra)
            branches = {move.branch for move in piece.moves()}
            next_phases = {at: tuple(algebra.pin(algebra.value(each)) for each in after[at]) for at in branches}
            ending = {at for at in branches if self._goal is not None and algebra.holds(self._goals[at])}
            return [_Cell(piece, own, next_phases, ending)]

        return [cell for cells in explore(regions, read, self._deadline) for cell in cells]

    def is_costly(self, axis: tuple[int, int]) -> bool:
        """Whether the cost grows without bound along an axis or, for a total, stays positive and short of the goal."""
        for cell in self._cells(self._far(axis), []):
            if cell is None:
                return False
            algebra = cell.piece.algebra
            if algebra.spans[axis[0]] < math.inf:
                continue
            for cost in cell.piece.costs():
                if not (axis[0] in algebra.drivers(cost) if self._goal is None else algebra.least(cost) > 0):
                    return False
        return True

    def phase_choices(self, effort: int) -> Iterator[Callable[[list[tuple[int, int]]], list[Expr]]]:
        yield lambda _: []
        variables, (low, high, *_) = self._generator.model.variables, self._generator.everywhere
        count = math.prod(high[at] - low[at] + 1 for at in self._bounded)
        if effort < 2 or count > _MOST_PHASES:
            return
        bounded: list[Expr] = [variables[at] for at in self._bounded]
        if bounded:
            yield lambda _: bounded
        queues = [at for at, sign in self.axes if sign > 0 and low[at] > -math.inf]
        for depth in _DEPTHS if len(queues) > 1 else ():

            def deeper(support: list[tuple[int, int]], depth: int = depth) -> list[Expr]:
                counted = [at for at in queues if len(support) > 1 or at != support[0][0]]
                if count * (depth + 2) ** len(counted) > _MOST_PHASES:
                    raise Unprovable
                return [*bounded, *(minimum(variables[at], low[at] + depth) for at in counted)]

            yield deeper

    def attempt(self, support: list[tuple[int, int]], phase: list[Expr], *, is_plain: bool) -> Overload | None:
        """Look for a V in which just these axes count."""
        far = [cell for axis in support for cell in self._cells(self._far(axis), phase) if cell]
        if not far:
            return None
        free = [] if phase or is_plain else self._bounded  # Over a long buffer, one weight stands for many offsets.
        for weights, offsets in self._proposals(far, support, free):
            drift = self._least_drift(far, weights, offsets)
            # A variable that is open both ways could return at last, and then escape on its cheap side.
            is_two_sided = any(weights[at] and (at, -sign) in self.axes for at, sign in support)
            if drift is not None and (drift > 0 or not is_two_sided):
                cells = (
                    self._cells([self._generator.everywhere], phase or self._short_phase())
                    if phase or free
                    else self._plain
                )
                queues = {at: weight for at, weight in weights.items() if weight and at not in free}
                if self._must_rise([cell for cell in cells if cell], queues):
                    unit = min(map(abs, queues.values()))
                    return Overload({at: float(weight / unit) for at, weight in queues.items()}, float(drift / unit))
        return None

    def _short_phase(self) -> list[Expr]:
        low, high, *_ = self._generator.everywhere
        is_few = math.prod(high[at] - low[at] + 1 for at in self._bounded) <= _MOST_PHASES // 10
        return [self._generator.model.variables[at] for at in self._bounded if is_few]

    def _proposals(
        self, cells: list[_Cell], support: list[tuple[int, int]], free: list[int]
    ) -> Iterator[tuple[dict[int, Number], dict[Phase, Number]]]:
        """Maximise the least drift. At critical load only exact weights will do, so simple fractions are tried too."""
        phases = list(dict.fromkeys(each for cell in cells for each in (cell.phase, *cell.next_phases.values())))
        if len(support) == 1 and not free and len(phases) == 1:
            yield dict(support), {phases[0]: 0}
            return
        variables, places = [*support, *((at, 1) for at in free)], {each: at for at, each in enumerate(phases)}
        program = Program()
        unknowns = np.append(
            program.unknowns(len(support)),
            program.unknowns(len(free) + len(phases), low=-_LARGEST_UNKNOWN, high=_LARGEST_UNKNOWN),
        )
        margin = program.unknowns(1, -1, low=-math.inf, high=1e-3)
        program.at_most(np.array([1.0, -1.0]), (np.outer([1, -1], np.ones(len(support))), unknowns[: len(support)]))
        program.at_most(np.zeros(2), (np.array([[1.0], [-1.0]]), unknowns[len(variables) :][:1]))
        seen = set()
        for cell in cells:
            algebra = cell.piece.algebra
            for action in cell.piece.actions():
                # A rate is least at the corner, so a row for that and for each open direction is about enough.
                rows: dict[tuple[int, ...], dict[int, float]] = {}
                for move in cell.piece.moves(action):
                    jumps = cell.piece.jumps(move)
                    changes = [(place, sign * jumps[at].get((), 0)) for place, (at, sign) in enumerate(variables)]
                    changes.append((len(variables) + places[cell.next_phases[move.branch]], 1))
                    changes.append((len(variables) + places[cell.phase], -1))
                    for monomial, rate in move.rate.items():
                        if not monomial or algebra.unbounded(monomial):
                            row = rows.setdefault(monomial, {})
                            for place, change in changes:
                                row[place] = row.get(place, 0) + float(_near(algebra, move, monomial, rate) * change)
                for monomial, row in rows.items():
                    if (size := max(map(abs, row.values()))) and (
                        key := (not monomial, *sorted(row.items()))
                    ) not in seen:
                        seen.add(key)
                        drift = np.array([list(row.values())]) / -size, unknowns[list(row)]
                        program.at_most(np.zeros(1), drift, (np.array([[float(not monomial)]]), margin))
        if (solution := program.minimise(self._deadline)) is None or solution[margin[0]] < -1e-9:
            return
        found = (solution[unknowns] / solution[unknowns[: len(support)]].max()).tolist()
        for numbers in [Fraction(each).limit_denominator(10**4) for each in found], list(map(exact, found)):
            if min(numbers[: len(support)]) >= 0:
                weights = {at: sign * number for (at, sign), number in zip(variables, numbers, strict=False)}
                yield weights, dict(zip(phases, numbers[len(variables) :], strict=True))

    def _least_drift(
        self, cells: list[_Cell], weights: dict[int, Number], offsets: dict[Phase, Number]
    ) -> Number | None:
        """Check condition 1."""
        queues = {at for at, weight in weights.items() if weight and at not in self._bounded}
        least: Number = math.inf
        for cell in cells:
            piece, algebra = cell.piece, cell.piece.algebra
            for action in piece.actions():
                flows, sizes, margin = [], [], -_ROUNDING
                for move in piece.moves(action):
                    shift = offsets[cell.next_phases[move.branch]] - offsets[cell.phase]
                    change = combine((1, _rise(piece, move, weights)), (1, constant(shift)))
                    low, high = algebra.least(change), algebra.greatest(change)
                    if high - low == math.inf:
                        return None
                    if low < 0:
                        if not _is_tame(algebra, move, queues):
                            return None
                        if any(len(algebra.unbounded(each)) > 1 for each in move.rate):
                            margin = _CLEAR_DRIFT
                    flows.append((1, times(move.rate, change)))
                    sizes.append((max(-low, high), move.rate))
                drift, size = combine(*flows), combine(*sizes)
                if algebra.greatest(size) == math.inf and algebra.least(drift) > -math.inf:
                    margin = max(margin, Fraction(0))  # Rounding in rates that cancel must not cover for a real gap.
                if algebra.least(combine((1, drift), (-margin, size))) < 0:
                    return None
                is_critical = algebra.least(combine((1, drift), (-_CLEAR_DRIFT / 1000, size))) <= 0
                least = min(least, 0 if is_critical else algebra.least(drift))
        return least

    def _must_rise(self, cells: list[_Cell], queues: dict[int, Number]) -> bool:
        """Check condition 2: every phase leads to a rise, by moves that no action prevents and that lose no ground."""
        needs: list[tuple[Phase, set[Phase]]] = []  # For each action without a rise, where its level moves lead.
        are_tame = True
        for cell in cells:
            piece, algebra = cell.piece, cell.piece.algebra
            for action in piece.actions():
                rises, exits = False, set()
                for move in piece.moves(action):
                    least = algebra.least(_rise(piece, move, queues))
                    is_tame = _is_tame(algebra, move, set(queues))
                    if least == -math.inf or (not is_tame and (least < 0 or move.branch in cell.ending)):
                        return False
                    are_tame &= is_tame or cell.next_phases[move.branch] == cell.phase
                    if move.branch not in cell.ending and least >= 0 and algebra.least(move.rate) > 0:
                        rises |= least > 0
                        exits.add(cell.next_phases[move.branch])
                if not rises:
                    needs.append((cell.phase, exits))
        if needs and not are_tame:  # An endlessly quick move could keep the process out of the phases that rise.
            return False
        every = {cell.phase for cell in cells}
        leading_up: set[Phase] = set()
        while True:
            found = every - {phase for phase, exits in needs if not exits & leading_up}
            if found in (every, leading_up):
                return found == every
            leading_up = found


def _rise(piece: Piece, move: Move, weights: dict[int, Number]) -> Polynomial:
    jumps = piece.jumps(move)
    return combine(*((weight, jumps[at]) for at, weight in weights.items()))


def _is_tame(algebra: Algebra, move: Move, queues: set[int]) -> bool:
    """Whether a move's rate is bounded wherever these queues are."""
    rising = (monomial for monomial, coefficient in move.rate.items() if coefficient > 0)
    return all(at in queues for monomial in rising for at in algebra.unbounded(monomial))


def _near(algebra: Algebra, move: Move, monomial: tuple[int, ...], rate: Number) -> Number:
    """Return a term of a rate as if the far corner were at 4,096, where the program can still see the other rates."""
    if monomial:
        return rate
    slopes = ((each[0], slope) for each, slope in move.rate.items() if len(each) == 1 and each[0] < len(algebra.point))
    return rate - sum(slope * (_FAR - 4096) for at, slope in slopes if abs(algebra.point[at].get((), 0)) >= _FAR)
