"""The simulator's decisions: the network's own, and then the joint ones of a solved policy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sojourn import _core
from sojourn._engine.customers.setup import Setup
from sojourn._engine.customers.state import State
from sojourn._engine.lowering import Decision
from sojourn._lang.description import decisions_of
from sojourn._lang.network.moves import ADVANCES, OWN, Starts
from sojourn._lang.network.parts import IDLE
from sojourn._lang.rules import Rule

NONE = -1
_UNCOVERED = "\0uncovered"


class Decisions:
    """A joint decision has a script for each alternative: what it picks in the network's own, and what it starts."""

    def __init__(self, setup: Setup, state: State) -> None:
        self._setup = setup
        self.own: dict[str, Decision] = {}
        for name, names in decisions_of(setup.written).items():
            alternatives = list(dict.fromkeys([*names, IDLE])) if name in setup.layout.pool else names
            self.own[name] = Decision(name, alternatives, state.written_out(setup.rules.get(name), name))
        self.all = list(self.own.values())
        self.scripts: list[list[Any]] = [[] for _ in self.all]
        self.joint: dict[object, int] = {}  # By an occurrence's key or a pool's name, the number of its decision.
        for name, rule in setup.joint.items():
            keys, scripts = self._joint(name)
            if keys:
                self.joint |= dict.fromkeys(keys, len(self.all))
                self.scripts.append(list(scripts.values()))
                covered = Rule("otherwise", (state.in_time(rule), _UNCOVERED))
                self.all.append(Decision(name, [*scripts, _UNCOVERED], covered))

    def number(self, name: str | None) -> int:
        """Return the number of one of the network's own decisions, if there is such a one."""
        return list(self.own).index(name) if name in self.own else NONE

    def _joint(self, name: str) -> tuple[list[object], dict[str, Any]]:
        """Return the events or pools that a solved policy's decision is about, and a script for each alternative."""
        assert self._setup.home is not None
        compiled = self._setup.home.compiled

        def script(starts: Starts, picks: Sequence[tuple[str, str, object]] = ()) -> Any:
            counts = {(each.pool, each.name): count for each, count in starts.items()}
            numbers = [(self.number(own), self.own[own].alternatives.index(pick)) for own, pick, _ in picks]
            return _core.customers.Script(
                numbers, [counts.get((each.pool, each.name), 0) for each in self._setup.layout.services]
            )

        for group in (group for group in compiled.groups if group.control == name):
            scripts = {option: script(starts) for option, starts in group.options.items()}
            return [pool.name for pool in group.pools], scripts
        moves = {choice: move for (event, choice), move in compiled.moves.items() if event == name}
        occurrence = next(iter(moves.values())).occurrence
        is_followed = occurrence.is_last_phase and occurrence.key[0] != ADVANCES
        if occurrence.key[0] == OWN:
            own = list(self._setup.written.events())[occurrence.key[1] :]
            is_followed = bool(own) and own[0].name == occurrence.name.rstrip("'")
        scripts = {choice: script(move.starts, move.path.picks) for choice, move in moves.items()}
        return [occurrence.key] * is_followed, scripts
