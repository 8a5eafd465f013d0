"""What the tests of a short rule may read: features, and lines in two of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sojourn._base.errors import WrongType
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, as_expr, brief, substitute, total
from sojourn._lang.network.parts import Count, Layout
from sojourn._search.cases import Terms

_SLOPES = ((1, 1), (1, 2), (1, 3), (2, 3), (1, 4), (3, 4), (1, 6), (1, 10))
_MANY_PAIRS = 30  # Beyond that, only the first two slopes are tried.


class Features(NamedTuple):
    named: dict[str, Expr]
    lines: list[list[Terms]]  # The left sides of all tests, grouped by the features that they read.
    texts: dict[str, str]  # What a feature means, unless its name says so.


def given_features(description: Description, given: object) -> Features:
    """Return the user's features, in the model's own variables."""
    if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) for name in given):
        raise WrongType(f"features must be a dict {{name: expression}} that is not empty, not {given!r:.100}")

    def own(leaf: Expr) -> Expr:
        """As in any rule, variables are matched by name, and a parameter is its number."""
        return (
            description.variable(leaf.name) if isinstance(leaf, Variable) else as_expr(getattr(leaf, "_number", leaf))
        )

    named, texts = {}, {}
    for name, value in given.items():
        expr = as_expr(value, what := f"the feature {name!r}")
        named[name], texts[name] = description.check(substitute(expr, own), what), brief(expr)
    return Features(named, _singles(len(named)) + _lines(itertools.combinations(range(len(named)), 2)), texts)


def default_features(description: Description) -> Features:
    """Return the variables other than phases, their total, and a network's numbers of busy servers and of waiting."""
    layout = Layout() if description.wiring is None else description.wiring.layout
    phases = {variable.name for each in layout.services for variable in each.counters}
    named: dict[str, Expr] = {each.name: each for each in description.variables if each.name not in phases}
    counts = {name: each for name, each in named.items() if not _is_label(description, description.variable(name))}
    texts, variables = {}, len(named)
    if len(counts) > 1:
        name = "total" if "total" not in named else f"({' + '.join(counts)})"
        named[name] = total(list(counts.values()))
        texts[name] = brief(named[name])
    # With two variables, a line in their sum is a line in themselves.
    lines = _lines(itertools.combinations(range(2 if variables == 2 else len(named)), 2))

    def places(what: str, owners: list[str]) -> range:
        first = len(named)
        for owner in owners:
            named.setdefault(f"{owner} {what}", description.check(Count(what, owner), "a feature"))
        return range(first, len(named))

    pools, queues = _telling(layout)
    busy, waiting = places("busy", pools), places("waiting", queues)
    pairs = [*itertools.product(range(busy.start), busy), *itertools.combinations([*waiting, *busy], 2)]
    return Features(named, _singles(len(named)) + lines + _lines(pairs), texts)


def _telling(layout: Layout) -> tuple[list[str], list[str]]:
    """Return the pools whose busy servers, and the queues whose waiting, cannot be told from the numbers present."""
    pools = []
    for pool in layout.pools:
        if not pool.preemptive:
            pools.append(pool)
        elif not all(map(layout.has_no_choice, layout.services_of(pool.name))):
            break  # Its rule may not read the services of later pools.
    names = {each.name for each in pools}
    open_ = [each for each in layout.services if each.pool in names and not layout.has_no_choice(each)]
    if sum(layout.pool[name].most for name in {each.pool for each in open_}) < 2:
        return [], []  # A lone server is free whenever it decides.
    queues = dict.fromkeys(each.queue for each in open_)
    return (
        list(dict.fromkeys(each.pool for each in open_)),
        [queue for queue in queues if all(pool.name in names for pool in layout.pools_for(queue))],
    )


def _is_label(description: Description, variable: Variable) -> bool:
    """Return whether it is only ever set to constants or cycled, as a mode or a weekday is, and so counts nothing."""
    effects = [effect for event in description.events() for _, effect in event.outcomes()]
    targets = [effect.to[variable._index] for effect in effects if variable._index in effect.to]
    is_stepped = any(variable._index in effect.step for effect in effects)
    return bool(targets) and not is_stepped and all(each._op in ("constant", "modulo") for each in targets)


def _singles(features: int) -> list[list[Terms]]:
    return [[((place, 1),)] for place in range(features)]


def _lines(pairs: Iterable[tuple[int, int]]) -> list[list[Terms]]:
    pairs = list(pairs)
    slopes = _SLOPES if len(pairs) <= _MANY_PAIRS else _SLOPES[:2]
    both_ways = dict.fromkeys(each for slope in slopes for each in (slope, slope[::-1]))
    return [[((i, a), (j, sign * b)) for a, b in both_ways for sign in (1, -1)] for i, j in pairs]
