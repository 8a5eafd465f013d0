"""A network with a policy, and what its simulation has to follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, variables_in
from sojourn._lang.network import Wiring
from sojourn._lang.network.checks import limit_holds_back
from sojourn._lang.network.parts import Layout
from sojourn._lang.rules import RuleLike, has_kind
from sojourn._lang.schedules import expressions_in


class Setup(NamedTuple):
    written: Description
    rules: Mapping[str, RuleLike]  # By the network's decisions.
    home: Wiring | None  # That of a solved policy,
    joint: Mapping[str, RuleLike]  # and its rules, by the decisions of its plain model.
    truncations: Sequence[Expr]

    @property
    def layout(self) -> Layout:
        assert self.written.layout is not None
        return self.written.layout


def obstacle(setup: Setup) -> str:
    """Return what keeps a network from being simulated customer by customer, or ""."""
    written, layout = setup.written, setup.layout
    if any(event.signal is not None for event in written.events()):
        return "an event of your own has a signal"
    served = {each._index for each in layout.variables() if each.name not in layout.queue}
    if any(served & {*effect.step, *effect.to} for event in written.events() for _, effect in event.outcomes()):
        return "an event of your own changes the numbers in service"
    if limit_holds_back(written, layout, setup.rules):
        return "a limit of your own may keep a customer from leaving, or overrule a pool"
    controls = [] if setup.home is None else [group.control for group in setup.home.compiled.groups]
    rules = [*(setup.rules.get(pool.name) for pool in layout.pools if pool.preemptive), *map(setup.joint.get, controls)]
    if has_kind("mix", *rules):
        return "a preemptive pool picks at random, which shares out its servers' time"
    return ""


def reads_phases(setup: Setup, recorded: Sequence[Expr]) -> bool:
    """Return whether anything tells one phase of a service from another. If not, they need no timers."""
    layout = setup.layout
    if setup.joint or layout.displacements or has_kind("table", *setup.rules.values()):
        return True
    phases = {variable._index for service in layout.services for variable in service.phases}
    written = replace(setup.written, variables=[], layout=replace(layout, services=()))
    ways = [(service.cost, service.time._mean, [way.share for way in service.ways]) for service in layout.services]
    return bool(phases & variables_in(*expressions_in([written, ways, setup.rules, recorded])))
