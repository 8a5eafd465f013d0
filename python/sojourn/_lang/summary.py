"""Short summaries, as text for a terminal and as HTML for a notebook."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from sojourn._lang.active_limits import limits_on
from sojourn._lang.arithmetic import constant_value
from sojourn._lang.description import Activity, Description, Effect, EventData, decisions_of
from sojourn._lang.expr import Expr, Variable, total
from sojourn._lang.notation import show
from sojourn._lang.signals import Signal

_MOST_EVENTS = 20
_MOST_ITEMS = 8
_CELL_WIDTH = 40
_LINE_WIDTH = 100


@dataclass(frozen=True)
class Summary:
    title: str
    facts: Sequence[tuple[str, str]]  # Those without a text are left out.
    table: Sequence[Sequence[str]] = ()  # The first row is its header.

    def text(self) -> str:
        """Return aligned lines."""
        lines = [self.title, *aligned([fact for fact in self.facts if fact[1]], indent="  ").splitlines()]
        return "\n".join([*lines, "", aligned(self.table, indent="  ")] if self.table else lines)

    def html(self) -> str:
        """Return tables, in which every name is plain text."""
        facts = "".join(f"<tr>{_cell('th', name)}{_cell('td', text)}</tr>" for name, text in self.facts if text)
        rows = "".join(
            "<tr>" + "".join(_cell("td" if number else "th", text) for text in row) + "</tr>"
            for number, row in enumerate(self.table)
        )
        tables = "".join(f"<table>{content}</table>" for content in (facts, rows) if content)
        return f"<div><strong>{html.escape(self.title)}</strong>{tables}</div>"


class Summarised:
    """What shows its summary when it is printed, and in a notebook."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def model_summary(description: Description) -> Summary:
    """Summarise a model without visiting its states."""
    aim = "maximises reward" if description.maximize else "minimises cost"
    title = f"Model that {aim}, in {'steps' if description.clock == 'steps' else 'continuous time'}"
    if (arrays := description.arrays) is not None:
        size = f"{len(arrays.first_pair) - 1:,} states, {len(arrays.action):,} pairs of a state and an action"
        return Summary(title, [("arrays", size), *decision_facts(description), ("labels", listed(arrays.labels))])
    costs = description.free.costs
    if description.maximize:
        costs = [cost._operands[0] if cost._op == "negate" else -cost for cost in costs]
    facts = [
        ("variables", listed(map(_range_of, description.variables))),
        ("parameters", listed(f"{name} = {each._number:.7g}" for name, each in description.parameters.items())),
        ("signals", listed(_signal_of(decision, each) for decision, each in description.signals().items())),
        ("states", "" if description.states == "all" else "those that the start state can reach"),
        ("require", limits_text(description, artificial=False)),
        ("truncate", limits_text(description, artificial=True)),
        ("reward" if description.maximize else "cost", show(total(costs), _LINE_WIDTH) if costs else ""),
        *decision_facts(description),
    ]
    return Summary(title, facts, _event_table(description))


def decision_facts(description: Description) -> list[tuple[str, str]]:
    """Return a line for each decision, with its alternatives."""
    texts = {decision: listed(names) for decision, names in decisions_of(description).items()}
    for name, amount in description.amounts().items():
        values = amount._values
        if len(values) > 2 and values == tuple(range(values[0], values[0] + len(values))):
            texts[name] = f"{values[0]} to {values[-1]}"
    lines = [f"{decision}: {text}" for decision, text in texts.items()]
    if len(lines) > _MOST_ITEMS:
        lines[_MOST_ITEMS:] = [f"and {len(lines) - _MOST_ITEMS:,} more"]
    return [("" if number else "decisions", line) for number, line in enumerate(lines)]


def limits_text(description: Description, *, artificial: bool) -> str:
    """Return the conditions of `truncate`, or of `require`."""
    return listed(show(each, _LINE_WIDTH) for each in description.conditions(artificial=artificial))


def listed(items: Iterable[str]) -> str:
    """Return the first few items, and how many more there are."""
    every = list(items)
    more = f" and {len(every) - _MOST_ITEMS:,} more" if len(every) > _MOST_ITEMS else ""
    return ", ".join(every[:_MOST_ITEMS]) + more


def _range_of(variable: Variable) -> str:
    span = f">= {variable.min}" if variable.max is None else f"from {variable.min} to {variable.max}"
    if variable.min is None:
        span = "without limits" if variable.max is None else f"<= {variable.max}"
    return f"{variable.name} {span}" + (f" (starts at {variable.start})" if variable.start != variable.min else "")


def _signal_of(decision: str, signal: Signal) -> str:
    return f"{signal.name} at {decision} ({signal._bins_text()})"


def _event_table(description: Description) -> list[list[str]]:
    outcomes = _outcomes(description)
    rows = [
        [
            label,
            "stage" if event in description.stages else _short(event.rate),
            _changes(description, effect),
            _blockers(description, event, effect),
        ]
        for label, event, effect in itertools.islice(outcomes, _MOST_EVENTS)
    ]
    if more := sum(1 for _ in outcomes):
        rows.append([f"and {more:,} more", "", "", ""])
    return [["event", "rate", "change", "blocked by"], *rows] if rows else []


def _outcomes(description: Description) -> Iterator[tuple[str, EventData, Effect]]:
    activities: list[tuple[str, Activity]] = [("", description.free)]
    for options in description.controls.values():
        activities += [(f" [{name}]", option) for name, option in options.items()]
    for under, activity in [*activities, ("", Activity(events=description.stages))]:
        for event in activity.events:
            for choice, effect in event.outcomes():
                yield f"{event.name}{': ' if choice else ''}{choice}{under}", event, effect


def _changes(description: Description, effect: Effect) -> str:
    names = [variable.name for variable in description.variables]
    steps = [f"{names[place]} {_step(change)}" for place, change in effect.step.items()]
    return listed(steps + [f"{names[place]} = {_short(target)}" for place, target in effect.to.items()]) or "none"


def _step(change: Expr) -> str:
    amount = constant_value(change)
    if amount is None:
        return f"+= {_short(change)}"
    return f"{amount:+g}" if amount else "unchanged"


def _blockers(description: Description, event: EventData, effect: Effect) -> str:
    guards = [f"when={_short(when)}" for when in (event.effect.when, effect.when) if when is not None]
    return listed([*guards, *limits_on(description, effect)]) or "nothing"


def _short(expr: Expr) -> str:
    return f"{expr._value:.6g}" if expr._op == "constant" and not expr._is_condition else show(expr, _CELL_WIDTH)


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Return a line for each row, with the columns padded to one width."""
    printable = [[_printable(text) for text in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*printable, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in printable)


def _printable(text: str) -> str:
    """Spell out line breaks and the codes that a terminal would act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _cell(tag: str, text: str) -> str:
    """Notebooks leave the mathematics between dollar signs alone within `code`."""
    content = html.escape(_printable(text))
    content = f"<code>{content}</code>" if "$" in text else content
    return f'<{tag} style="text-align: left">{content}</{tag}>'
