"""Reading Storm's DRN format."""

from __future__ import annotations

import os
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from sojourn._base.errors import ModelError
from sojourn._io.drn_file import Lines
from sojourn._io.drn_header import Header, Malformed, excerpt, read_header, whole_number
from sojourn._io.matrices import csr_from_parts, row_sums
from sojourn._io.pairs import Pairs, checked_model
from sojourn._lang.model import Model

# Storm long printed six digits, which leaves each number, and so their sum, within 5e-6 of the truth.
_ROUNDING = 1.1e-5
_STATE = re.compile(r"state\s+(\S+)\s*(?:!([^\s\[]+)\s*)?(?:\[([^\]]*)\])?(.*)")
# An action's name runs to the next space, brackets included. Two spaces before the rewards stand around an empty one.
_ACTION = re.compile(r"action(?:\s\s+(?=\[)|\s+\S+\s*|$)(?:\[([^\]]*)\])?(.*)")
_LABEL = re.compile(r'"([^"]+)"|([^\s"]+)')


def read(path: str | os.PathLike[str], reward: str | None = None, *, maximize: bool | None = None) -> Model:
    """Return the MDP, DTMC or CTMC in a DRN file. Its one variable is `state`, and `model[label]` is a condition.

    `reward` names the file's reward model to use, and is needed if there are several. Its numbers are minimised,
    as costs, unless `maximize` is true or `write` made the file from a model that maximises. The file may be
    compressed with gzip or xz.
    """
    name = os.fspath(path)
    lines = Lines(name)
    try:
        remaining = iter(lines)
        header = read_header(remaining)
        body = _Body(header, lambda names: _reward_column(names, reward, name), lines)
        body.read(remaining)
    except Malformed as error:
        raise ModelError(f"{name}, line {max(lines.number, 1)}: {error}") from None

    def place(row: int) -> str:
        return f"{name}, line {body.choice_line[row]}: "

    pairs = body.pairs()
    if header.kind == "CTMC":
        _check_exit_rates(pairs, np.asarray(body.exit_rate), place)
    return checked_model(
        pairs,
        maximize=header.maximize if maximize is None else maximize,
        start=body.labels["init"][0] if "init" in body.labels else 0,
        labels={label: np.asarray(states) for label, states in body.labels.items()},
        continuous=header.kind == "CTMC",
        uniform_rate=header.uniform_rate if header.kind == "MDP" else None,
        rounding=_ROUNDING,
        place=place,
    )


def _reward_column(names: list[str], reward: str | None, name: str) -> int:
    if reward is None and len(names) > 1:
        raise ModelError(f"{name} has the reward models {names}: choose one with reward=.")
    if reward == "" and names == ["rew0"]:  # The header has no line of names.
        return 0
    if reward is not None and reward not in (names or [""]):
        raise ModelError(f"{name} has no reward model {reward!r}; it has {names or 'none with a name'}.")
    return names.index(reward) if reward is not None and names else 0


class _Body:
    """What follows "@model". Its arrays grow with the lines read, whatever the header claims."""

    def __init__(self, header: Header, choose_reward: Callable[[list[str]], int], lines: Lines) -> None:
        self._header, self._choose_reward, self._lines = header, choose_reward, lines
        self._reward_count = self._reward_column = 0  # The first pair of brackets settles them.
        self.labels: defaultdict[str, array[int]] = defaultdict(lambda: array("i"))
        self.exit_rate, self._state_reward, self._first_choice = array("d"), array("d"), array("q")
        self.choice_line, self._choice_reward, self._first_entry = array("q"), array("d"), array("q")
        self._target, self._value = array("i"), array("d")
        self._in_choice = False

    def read(self, lines: Iterator[str]) -> None:
        states, add_target, add_value = self._header.states, self._target.append, self._value.append
        for line in lines:
            before, _, after = line.partition(":")
            if after and self._in_choice:  # Most lines are plain transitions, and take this short way.
                try:
                    target, value = int(before), float(after)
                except ValueError:
                    pass
                else:
                    if 0 <= target < states and 0 <= value < inf:
                        add_target(target)
                        add_value(value)
                        continue
            text = line.strip()
            if text.startswith("action"):
                self._read_choice(text)
            elif text.startswith("state"):
                self._read_state(text)
            elif text and not text.startswith("//"):
                self._read_transition(text)
        self._check_counts()
        if not self._reward_count:
            self._choose_reward(self._header.reward_names(0))

    def pairs(self) -> Pairs:
        states, choices = len(self._first_choice), len(self._first_entry)
        first, row = np.asarray(self._first_choice), np.arange(choices)
        state = np.repeat(np.arange(states), np.diff(first, append=choices))
        matrix = csr_from_parts(self._value, self._target, np.append(self._first_entry, len(self._target)), states)
        with np.errstate(over="ignore", invalid="ignore"):
            # In continuous time a state earns per unit time, and an action at each jump.
            jumps = row_sums(matrix) if self._header.kind == "CTMC" else 1
            amount = np.asarray(self._state_reward)[state] + jumps * np.asarray(self._choice_reward)
        # An overflow must not pass for the mark of an unavailable action.
        return Pairs(state, row - first[state], np.where(np.isfinite(amount), amount, np.nan), row, matrix)

    def _read_state(self, text: str) -> None:
        match = _STATE.match(text)
        if not match:
            raise Malformed(f"{excerpt(text)} is not of the form 'state NUMBER [rewards] labels'.")
        number, exit_rate, rewards, labels = match.groups()
        self._check_has_choice()
        state = len(self._first_choice)
        if whole_number(number) != state:
            raise Malformed(f"state {number} stands where state {state} should: states ascend from 0 without gaps.")
        if state >= self._header.states:
            raise Malformed(f"there are more states than the {self._header.states} that the header gives.")
        if self._header.kind == "CTMC":
            self.exit_rate.append(np.nan if exit_rate is None else self._header.number(exit_rate))
        elif exit_rate is not None:
            raise Malformed(f"state {state} has an exit rate, but the file's type is {self._header.kind}.")
        self._first_choice.append(len(self._first_entry))
        self._state_reward.append(0 if rewards is None else self._reward(rewards))
        self._in_choice = False
        for quoted, bare in _LABEL.findall(labels):
            if rewards is None and bare.startswith("["):
                raise Malformed(f"{excerpt(bare)} is no label: rewards stand in one pair of brackets, before labels.")
            self.labels[quoted or bare].append(state)

    def _read_choice(self, text: str) -> None:
        if not self._first_choice:
            raise Malformed("an action stands before the first state.")
        if self._in_choice and self._header.kind != "MDP":
            raise Malformed(f"a state has a second action, but the file's type is {self._header.kind}.")
        match = _ACTION.match(text)
        if not match or (match[1] is None and re.search(r"(^|\s)\[", match[2])):
            raise Malformed(f"{excerpt(text)} is not of the form 'action NAME [rewards]', with no space in NAME.")
        self._choice_reward.append(0 if match[1] is None else self._reward(match[1]))
        self._first_entry.append(len(self._target))
        self.choice_line.append(self._lines.number)
        self._in_choice = True

    def _read_transition(self, text: str) -> None:
        before, colon, after = text.partition(":")
        if not colon:
            raise Malformed(f"{excerpt(text)} is not a state, an action or a transition 'TARGET : VALUE'.")
        if not self._in_choice:
            raise Malformed("a transition stands before the action that it belongs to.")
        target, value = whole_number(before), self._header.number(after)
        if target >= self._header.states:
            raise Malformed(f"the target is state {target}, but the states are 0 to {self._header.states - 1}.")
        if value < 0:
            raise Malformed(f"{excerpt(after)} is negative, which a probability or a rate cannot be.")
        self._target.append(target)
        self._value.append(value)

    def _reward(self, text: str) -> float:
        values = text.split(",")
        if not self._reward_count:
            self._reward_count = len(values)
            self._reward_column = self._choose_reward(self._header.reward_names(len(values)))
        if len(values) != self._reward_count:
            raise Malformed(f"there are {len(values)} rewards in the brackets, but {self._reward_count} further up.")
        return self._header.number(values[self._reward_column])

    def _check_has_choice(self) -> None:
        if self._first_choice and not self._in_choice:
            raise Malformed(f"state {len(self._first_choice) - 1} has no action.")

    def _check_counts(self) -> None:
        for kind, found, claimed in (
            ("states", len(self._first_choice), self._header.states),
            ("choices", len(self._first_entry), self._header.choices),
        ):
            if claimed is not None and found != claimed:
                hint = " It may be cut off." if found < claimed else ""
                raise Malformed(f"the file ends after {found} {kind}, but its header gives {claimed}.{hint}")
        self._check_has_choice()


def _check_exit_rates(pairs: Pairs, stated: np.ndarray, place: Callable[[int], str]) -> None:
    """Compare each exit rate with its rates, which is how a chain that has lost lines shows itself."""
    totals = row_sums(pairs.matrix)
    with np.errstate(over="ignore"):
        wrong = np.abs(totals - stated) > _ROUNDING * np.abs(stated)
    if wrong.any():
        state = int(wrong.argmax())
        raise ModelError(
            f"{place(state)}the rates of state {state} sum to {totals[state]}, but its exit rate is {stated[state]}."
        )
