"""The paper's four simple policies, tuned over a range of loads, and its metrics (section 4)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from sojourn import Unstable
from sojourn.models.referral._costs import Pairs, Rule, never_refer, rule_cost
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._search import best_pairs

_HIGHEST_LEVEL = 50  # Where the upper room is unlimited.
_TIE = 1e-11


@dataclass(frozen=True)
class Rebalancing:
    """How NO, RO, GR and SW do at each of the parameters' `loads`. An unstable policy's cost is infinite."""

    pairs: tuple[tuple[float, float], ...]  # The best fixed limits at each load; of unequal agents, the first's.
    levels: dict[str, int]  # For GR and SW, the upper queue from which the limits change.
    costs: dict[str, tuple[float, ...]]  # For each policy, its average cost at each load.
    totals_by_level: dict[str, tuple[float, ...]]  # For GR and SW, the total cost with each level from 0 up.

    @property
    def totals(self) -> dict[str, float]:
        """Each policy's total over the loads (TC)."""
        return {name: sum(costs) for name, costs in self.costs.items()}

    @property
    def metrics(self) -> dict[str, float]:
        """Excesses over RO, as fractions: OP of NO's total, EF of GR's and SW's, and AD of their normal costs."""
        totals, costs = self.totals, self.costs
        return {
            "OP": totals["NO"] / totals["RO"] - 1,
            **{f"EF_{name}": totals[name] / totals["RO"] - 1 for name in self.levels},
            **{f"AD_{name}": costs[name][0] / costs["RO"][0] - 1 for name in self.levels},
        }


def rebalancing(parameters: Parameters) -> Rebalancing:
    """Tune the four simple policies, and return their costs over `loads`.

    `arrival_rate` plays no part. Of equally good switching levels, the lowest is taken.
    """
    cases = at_each_load(parameters)
    pairs = tuple(map(best_pairs, cases))
    costs = {
        "NO": _costs(cases, Rule.fixed(pairs[0])),
        "RO": tuple(rule_cost(case, Rule.fixed(pair)) for case, pair in zip(cases, pairs, strict=True)),
    }
    levels, totals = {}, {}
    for name, (second, level) in _switches(parameters, pairs[-1]).items():
        totals[name] = _totals_by_level(cases, pairs[0], second)
        levels[name] = _best_level(totals[name]) if level is None else level
        costs[name] = _costs(cases, Rule(pairs[0], second, levels[name]))
    return Rebalancing(tuple(each[0] for each in pairs), levels, costs, totals)


def simple_rules(p: Parameters) -> dict[str, Rule]:
    cases = at_each_load(p)
    normal = best_pairs(cases[0])
    rules = {"NO": Rule.fixed(normal), "RO": Rule.fixed(best_pairs(p))}
    for name, (second, given) in _switches(p, best_pairs(cases[-1])).items():
        level = _best_level(_totals_by_level(cases, normal, second)) if given is None else given
        rules[name] = Rule(normal, second, level)
    return rules


def at_each_load(p: Parameters) -> list[Parameters]:
    if p.lower_room is None and p.loads[-1] >= 1:
        raise Unstable(f"loads reach {p.loads[-1]:g}, but with unlimited lower_room they must be below 1")
    return [replace(p, arrival_rate=load * p.lower_service_rate) for load in p.loads]


def _switches(p: Parameters, busiest: Pairs) -> dict[str, tuple[Pairs, int | None]]:
    """Return, for GR and SW, the limits for a long upper queue, and the level if it is given."""
    return {"GR": (never_refer(p), p.green_level), "SW": (busiest, p.switching_level)}


def _costs(cases: Iterable[Parameters], rule: Rule) -> tuple[float, ...]:
    return tuple(rule_cost(case, rule) for case in cases)


def _totals_by_level(cases: list[Parameters], first: Pairs, second: Pairs) -> tuple[float, ...]:
    room = cases[0].upper_room
    highest = _HIGHEST_LEVEL if room is None else room + 1
    return tuple(sum(_costs(cases, Rule(first, second, level))) for level in range(highest + 1))


def _best_level(totals: tuple[float, ...]) -> int:
    good_enough = min(totals) * (1 + _TIE)
    return next(level for level, total in enumerate(totals) if total <= good_enough)
