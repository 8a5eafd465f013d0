"""Lowering a network into moves for the search.

The solver lists every way of assigning the servers. Here a pool shares its servers out as it goes, so it may have any
number. Times become phase-type with few phases, or exponential where the solver needs that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sojourn._engine.learner import Allocation, Alternative, Factor, Move, Process
from sojourn._lang.arithmetic import fixed_value
from sojourn._lang.description import Description, decisions_of
from sojourn._lang.expr import Expr, Variable, as_expr, is_zero, maximum, minimum, substitute, total, walk, where
from sojourn._lang.folding import Truth, all_of, any_of, negation
from sojourn._lang.network.leaving import Leaving, leaving
from sojourn._lang.network.moves import ABANDONS, ENDS, Occurrence, occurrences
from sojourn._lang.network.parts import IDLE, Count, Layout, PoolData, Service
from sojourn._lang.network.points import origin_of, queue_costs
from sojourn._search.indices.plain import ONE, ZERO, Problem, Quantity, add_events, guarded

_MOST_PHASES = 3


def network_problem(written: Description, most_phases: int = _MOST_PHASES) -> Problem:
    """Return the process of a network."""
    return _Lowering(written, most_phases).problem


def leaving_in_search(written: Description) -> Leaving:
    """Return where the search may leave customers to later pools.

    It shares out all preemptive pools from one state, so one of those cannot see whether it has been left anybody. It
    is kept from idling wherever it may have been, which only a lone server can afford.
    """
    if written.layout is None:
        return Leaving({}, {})
    allowed, obliged = leaving(origin_of(written))
    pools = written.layout.pool
    barred = {earlier for name, own in obliged.items() if pools[name].splits_servers for earlier in own}
    return Leaving({name: when for name, when in allowed.items() if name not in barred}, obliged)


def _with_few_phases(layout: Layout, variables: list[Variable], most: int) -> Layout:
    """Return the layout that the search follows, and add any counters that it lacks."""
    services = []
    for service in layout.services:
        time = replace(service.time, _most_phases=min(service.time._most_phases or most, most))
        time = time if service.phases else replace(time, _most_phases=1)
        counters = list(service.phases[: len(time._phases)])
        while 0 < len(counters) < len(time._phases):
            counters.append(Variable(f"{counters[0].name} {len(counters)}", len(variables), 0, counters[0].max, 0))
            variables.append(counters[-1])
        services.append(replace(service, time=time, phases=tuple(counters)))
    queues = (q._replace(patience=q.patience and replace(q.patience, _most_phases=1)) for q in layout.queues)
    return replace(layout, queues=tuple(queues), services=tuple(services))


class _Lowering:
    def __init__(self, written: Description, most_phases: int) -> None:
        assert written.layout is not None
        self._leaving = leaving_in_search(written)
        self._process = process = Process(list(written.variables), self._leaving.among(decisions_of(written)))
        self._layout = layout = _with_few_phases(written.layout, process.variables, most_phases)
        self._origin = replace(origin_of(written), layout=layout)
        shared = layout.allocated_services()
        self._unserved = self._origin.started(dict.fromkeys(shared, 0))
        self._truncations = list(map(self._origin.read, written.conditions(artificial=True)))
        self._sums: dict[int, dict[int, int]] = {}  # By variable that is a sum of others, their factors.
        self._shares: dict[Service, Alternative] = {}
        self.problem = Problem(process, read=self._origin.read)

        counted = {each._index for each in written.layout.variables()}
        self.problem.quantities += [Quantity(each, each) for each in written.variables if each._index not in counted]
        self._add_quantities()
        self._hide_later_starts()
        process.lines = {each.queue: self._unserved.waiting(each.queue) for each in shared}
        for pool in layout.pools:
            self._add_pool(pool)
        for occurrence in occurrences(self._origin):
            self._add_occurrence(occurrence)
        limits = [as_expr(each) for each in (*self._origin.room_limits(), *self._origin.queue_limits())]
        limits += [self._origin.read(each.condition) for each in written.limits]
        add_events(self.problem, written, limits)
        for cost in [*written.free.costs, *queue_costs(self._origin)]:
            self._add_cost(cost)
        process.moves = [each._replace(shifts=self._with_sums(each.shifts)) for each in process.moves]
        self.problem.read = self._unserved.read

    def _add_quantities(self) -> None:
        """Without preemption, those who wait and those who are served matter in different ways."""
        layout = self._layout
        for queue in layout.queues:
            services = layout.services_for(queue.name)
            held = {v._index: -1 for each in services for v in each.counters}
            servers = sum(pool.most for pool in layout.preemptive_pools(queue.name))
            sizes = [room.size for room in layout.rooms if queue.name in room.queues]
            holding = [Count("serving", each.pool, each.name) for each in services if each.phases]
            meaning = queue.present - total(list(holding)) if holding else queue.present
            is_own = all(layout.has_no_choice(each) for each in services)
            factors = {queue.present._index: 1, **held}
            self._add_sum(meaning, factors, min(sizes, default=None), is_stock=True, knee=servers * is_own)
        for service in (each for each in layout.services if each.phases):
            counters, most = service.counters, layout.pool[service.pool].most
            self._add_sum(Count("serving", service.pool, service.name), {v._index: 1 for v in counters}, most)
            self.problem.quantities += [Quantity(each, None, False) for each in service.phases[1:]]
            self.problem.quantities += [Quantity(each, each, False) for each in service.blocked]
        for pool in (each for each in layout.pools if each.most > 1 and not each.preemptive):
            if len(services := layout.services_of(pool.name)) > 1:
                busy = {v._index: 1 for each in services for v in each.counters}
                self._add_sum(Count("busy", pool.name), busy, pool.most)
        totals = [(room.queues, room.size, 0) for room in layout.rooms]
        for group in layout.preemptive_groups():
            servers = sum(pool.most for pool in group)
            totals += [(tuple(layout.queues_of(*group)), None, servers)] if servers > len(group) else []  # type: ignore[list-item]
        for queues, size, knee in (each for each in totals if len(each[0]) > 1):
            present = [layout.queue[name].present for name in queues]
            self._add_sum(total(list(present)), {each._index: 1 for each in present}, size, knee=knee)

    def _hide_later_starts(self) -> None:
        """A preemptive pool acts before later pools have started their services, so it reads their numbers present."""
        layout, problem = self._layout, self.problem
        early, late = list[str](), set[str]()
        for pool in layout.pools:
            if pool.preemptive and len(self._process.decisions[pool.name]) > 1:
                early.append(pool.name)
            elif early and not pool.preemptive:
                late.add(pool.name)
                problem.hidden |= {name: set() for name in early}
        hidden = {
            each.variable._index
            for each in problem.quantities
            if each.meaning is not None
            if any(isinstance(leaf, Count) and leaf._names[0] in late for leaf in walk(each.meaning))
        }
        stand_ins = set[int]()
        for name in dict.fromkeys(each.queue for each in layout.services if each.pool in late):
            present, sizes = layout.queue[name].present, [room.size for room in layout.rooms if name in room.queues]
            self._add_sum(present, {present._index: 1}, min(sizes, default=None), is_stock=True)
            stand_ins.add(present._index)
        problem.hidden = {
            name: set(hidden if name in problem.hidden else stand_ins) for name in self._process.decisions
        }

    def _add_sum(
        self, meaning: Expr, factors: dict[int, int], most: int | None, *, is_stock: bool = False, knee: int = 0
    ) -> None:
        variables = self._process.variables
        if len(factors) == 1:
            (index,) = factors
            variable = Variable(variables[index].name, index, 0, most, variables[index].start)
        else:
            start = sum(factor * variables[index].start for index, factor in factors.items())
            variables.append(
                variable := Variable(f"({meaning!r})" + "'" * len(self._sums), len(variables), 0, most, start)
            )
            self._sums[variable._index] = factors
        self.problem.quantities.append(Quantity(variable, meaning, is_stock, knee))

    def _with_sums(self, shifts: Mapping[int, Expr]) -> dict[int, Expr]:
        found = dict(shifts)
        for index, factors in self._sums.items():
            change = total([factors[each] * shifts[each] for each in shifts if each in factors])
            found[index] = change if (known := fixed_value(change)) is None else as_expr(known)
        return {index: shift for index, shift in found.items() if not is_zero(shift)}

    def _add_pool(self, pool: PoolData) -> None:
        services, alternatives = self._layout.services_of(pool.name), []
        if pool.preemptive and self._layout.has_no_choice(services[0]):
            return
        for service in services:
            if pool.preemptive:
                alternatives.append(Alternative(pool.name, service.name, ONE, line=service.queue))
                self._shares[service] = alternatives[-1]
            else:
                start = Move(service.event, ONE, (), ZERO, self._with_sums({service.phases[0]._index: ONE}))
                when = as_expr(self._unserved.can_start(service))
                alternatives.append(Alternative(pool.name, service.name, when, start=start))
        if (may_idle := self._may_idle(pool)) is not False:
            alternatives.append(Alternative(pool.name, IDLE, self._unserved.read(as_expr(may_idle))))
        self._process.allocations.append(Allocation(pool.servers if pool.preemptive else None, alternatives))

    def _may_idle(self, pool: PoolData) -> Truth:
        allowed, obliged = self._leaving
        if not pool.idling:
            return allowed.get(pool.name, False)
        left = {name: when for name, when in obliged.get(pool.name, {}).items() if name in allowed}
        return negation(any_of(when & allowed[name] if pool.preemptive else when for name, when in left.items()))

    def _add_occurrence(self, occurrence: Occurrence) -> None:
        layout, rate, guard, factors = self._layout, occurrence.rate, occurrence.when, list[Factor]()
        kind, place, _ = occurrence.key
        if kind == ENDS and layout.services[place] in self._shares:
            factors = [self._shares[layout.services[place]]]
            rate, guard = self._unserved.started({layout.services[place]: 1}).read(rate), True
        elif kind == ABANDONS and layout.queues[place].name in self._process.lines:
            factors = [layout.queues[place].name]
            rate, guard = substitute(rate, lambda leaf: ONE if leaf is rate._operands[0] else leaf), True
        read = self._unserved.read
        guard = guard if isinstance(guard, bool) else read(guard)
        choices: dict[str, dict[str, Alternative]] = {}
        for path in occurrence.paths:
            own = list(factors)
            for decision, name, available in path.picks:
                if available is None:
                    continue
                if decision not in choices:
                    whens = {each: as_expr(when) for each, when in available.items()}
                    choices[decision] = {each: Alternative(decision, each, read(whens[each])) for each in whens}
                    self._process.allocations.append(Allocation(ONE, list(choices[decision].values())))
                own.append(choices[decision][name])
            when = all_of([guard, *path.when, *map(path.point.read, self._truncations)])
            if when is not False:
                when = when if when is True else read(when)
                shifts = {index: as_expr(by) for index, by in path.point.shift.items()}
                cost = read(total([each for each in path.costs if not is_zero(each)]))
                move = Move(occurrence.name, guarded(when, read(rate)), tuple(own), guarded(when, cost), shifts)
                self._process.moves.append(move)

    def _add_cost(self, cost: Expr) -> None:
        """A cost that reads what preemptive pools do is taken as linear in each service's servers."""
        unserved = self._unserved.read(cost)
        self._process.charges.append((unserved, None))
        names = {(leaf._what, leaf._names[0]) for leaf in walk(cost) if isinstance(leaf, Count)}
        for service, share in self._shares.items():
            if not names & {("waiting", service.queue), ("busy", service.pool), ("serving", service.pool)}:
                continue
            line = self._process.lines[service.queue]
            most = maximum(minimum(line, self._layout.pool[service.pool].most), 1)
            served = replace(self._unserved, serving={**self._unserved.serving, service: most}).read(cost)
            self._process.charges.append((where(line > 0, (served - unserved) / most, 0), share))
