"""The states that a picture shows, and where it puts them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Ints, Mask
from sojourn._base.errors import ModelError, WrongType, whole_number
from sojourn._engine import Built, Evaluator, Floats
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, brief, variables_in
from sojourn._lang.schedules import at_time

# For some states, given by the engine's numbers: what each decision takes, or -1 where it has no choice.
Choices: TypeAlias = "Callable[[Ints], Ints]"

_RARE = 0.05  # A slice in which the choice switches is preferred, unless it is this much rarer than the likeliest.
_MOST_STEPS = 2000  # An expression's values get a cell each if they lie on a grid of so many steps,
_CELLS = 60  # and otherwise share this many.
_MOST_ZEROS = 2  # That a title names.
_LEAST_TIME = 1e-300  # So that states which are never visited count alike.


class Axis(NamedTuple):
    name: str
    expr: Expr


class Section:
    """The states in which the variables of one or two axes vary, and `at` holds or narrows any variable.

    A variable that is neither drawn nor in `at` has its likeliest value, or with `project` any value. With
    `beside_signal` a signal takes one axis, and no variable need vary.
    """

    def __init__(
        self,
        built: Built,
        x: object,
        y: object,
        at: Mapping[Any, int | range] | None,
        times: Callable[[], Floats],
        *,
        shows: Choices | None = None,
        project: bool = False,
        beside_signal: bool = False,
    ) -> None:
        """`times` gives the time in each state, in the engine's order."""
        description, self._built, self._times = built.description, built, times
        self.drawn = [_axis(description, each) for each in (x, y) if each is not None]
        labels = {axis.name for axis in self.drawn} - {variable.name for variable in description.variables}
        windows = {key: value for key, value in as_settings(at).items() if isinstance(key, str) and key in labels}
        given = {
            description.variable(key)._index: value
            for key, value in as_settings(at).items()
            if not (isinstance(key, str) and key in labels)
        }
        if not self.drawn and not beside_signal:
            self.drawn = [Axis(each.name, each) for each in self.free_variables(built, at)[:2]]
        if not (self.drawn or beside_signal) or len({repr(axis.expr) for axis in self.drawn}) < len(self.drawn):
            raise ModelError("a plot needs one variable, or two different ones, to draw along")
        varying = variables_in(*(axis.expr for axis in self.drawn))
        on_axes = {axis.expr._index for axis in self.drawn if isinstance(axis.expr, Variable)}

        states, held = built.declared_states, {}
        inside, in_slice = np.ones((2, len(states)), dtype=bool)
        for place, value in given.items():
            if not (isinstance(value, range) and (project or place in varying)):
                value = whole_number(value, f"the value of {description.variables[place].name!r} in `at`")
                in_slice &= states[:, place] == value
            held[place] = value
            inside &= _within(states[:, place], value)
            if isinstance(value, range) and place not in on_axes:  # Along an axis, a range is only a window.
                inside &= (states[:, place] - value.start) % value.step == 0
        for axis in (each for each in self.drawn if each.name in windows):
            if not isinstance(window := windows[axis.name], range):
                raise WrongType(f"the axis {axis.name!r} is drawn, so `at` takes a range for it, not {window!r:.100}")
            inside &= _within(Evaluator([axis.expr])(states)[0], window)
        if not inside.any():
            shown = [f"{description.variables[place].name}={value}" for place, value in held.items()]
            shown += [f"{name}={value}" for name, value in windows.items()]
            raise ModelError(f"no state has ({', '.join(shown)}); choose other values with at={{...}}")

        hidden, share = [place for place in range(states.shape[1]) if place not in {*varying, *given}], ""
        if hidden and not project:
            values, share = self._likeliest(hidden, in_slice, inside, shows)
            held.update(zip(hidden, values.tolist(), strict=True))
            inside &= (states[:, hidden] == values).all(axis=1)
        told = {place: value for place, value in sorted(held.items()) if place not in on_axes}
        zeros = [place for place in hidden if told.get(place) == 0]
        zeros = zeros if len(zeros) > _MOST_ZEROS else []
        captions = [
            f"{description.variables[place].name} {'in' if isinstance(value, range) else '='} {value}"
            for place, value in told.items()
            if place not in zeros
        ]
        self.caption = ", ".join(captions + ["all others 0"] * bool(zeros)) + share
        self._rows = np.flatnonzero(inside)
        self.numbers = built.order[self._rows]  # The engine's.
        columns = [_coordinates(axis, states[self._rows]) for axis in self.drawn]
        self.points = np.array([column for column, _ in columns]).reshape(len(columns), len(self._rows)).T
        self.widths = [width for _, width in columns]  # Of a cell, by axis.
        self._may_share = len(on_axes) < len(self.drawn)

    def _likeliest(
        self,
        hidden: list[int],
        in_slice: Mask,
        inside: Mask,
        shows: Choices | None,
    ) -> tuple[NDArray[np.int64], str]:
        """Return the values of the hidden variables, and the words for their share of the time."""
        built, rows = self._built, np.flatnonzero(in_slice)
        values = built.declared_states[rows][:, hidden]
        slices = groups_of(values)
        if not slices.any():
            return values[0], ""
        times = self._times()[built.order]
        shares = np.bincount(slices, times[rows]) / (times.sum() or 1)
        telling = np.flatnonzero(inside[rows])
        choices = None if shows is None else shows(built.order[rows[telling]])
        if choices is not None and (has_choice := (choices >= 0).any(axis=1)).any():
            switches = np.zeros(len(shares), dtype=bool)
            for column in choices.T:
                pairs = np.unique((slices[telling] * (int(column.max()) + 1) + column)[column >= 0])
                switches |= np.bincount(pairs // max(int(column.max()) + 1, 1), minlength=len(shares)) > 1
            telling = telling[has_choice]
            switches &= shares >= _RARE * shares[slices[telling]].max()
            telling = telling[switches[slices[telling]]] if switches.any() else telling
        best = telling[shares[slices[telling]].argmax()]
        percent = 100 * shares[slices[best]]
        digits = ".0f" if 10 <= percent <= 99 else ".3g" if percent > 99 else ".2g"
        return values[best], f" ({percent:{digits}}% of the time)"

    @staticmethod
    def free_variables(built: Built, at: Mapping[Any, Any] | None) -> list[Variable]:
        """Return the variables that `at` does not hold at one value."""
        description = built.description
        held = {
            description.variable(key)._index for key, value in as_settings(at).items() if not isinstance(value, range)
        }
        return [variable for variable in description.variables if variable._index not in held]

    @property
    def has_shared_points(self) -> bool:
        return self._may_share and int(groups_of(self.points).max()) + 1 < len(self.points)

    def weights(self) -> Floats:
        """Return the weight of each state among those that share its point."""
        if not self.has_shared_points:
            return np.ones(len(self.numbers))
        return np.maximum(self._times()[self.numbers], _LEAST_TIME)

    def keep_likeliest(self, taken: Ints) -> None:
        """Keep one state for each point: the likeliest of those whose row of `taken` has most of the time there."""
        if not self.has_shared_points:
            return
        weights, arises = self.weights(), (taken >= 0).any(axis=1)
        point = groups_of(self.points)
        pick = groups_of(np.column_stack([point, taken]))
        order = np.lexsort((weights, pick, np.bincount(pick, weights)[pick], arises, point))
        kept = np.sort(order[np.append(np.diff(point[order]) != 0, True)])
        if len(np.unique(pick[arises])) > len(np.unique(point[arises])):
            self.caption = ", ".join(filter(None, [self.caption, "likeliest choice at each point"]))
        self._rows, self.numbers, self.points = self._rows[kept], self.numbers[kept], self.points[kept]

    def numbers_in(self, wider: Built) -> Ints:
        """Return the numbers of the same states in a model that has them all, and more."""
        return np.maximum(wider.numbers(self._built.points(self.numbers)), 0).astype(np.int32)

    def of(self, declared: NDArray[Any]) -> NDArray[Any]:
        """Return the section's rows of an array in declared order."""
        return declared[self._rows]


def as_settings(at: object, what: str = "at", example: str = "0") -> Mapping[Any, Any]:
    """Return what was given as `at`."""
    if not isinstance(at, Mapping | None):
        raise WrongType(f'`{what}` must be a dict such as {{"urgent": {example}}}, not {at!r:.100}')
    return at or {}


def groups_of(rows: NDArray[Any]) -> NDArray[np.intp]:
    """Return, for each row, its rank among the distinct ones."""
    groups = np.zeros(len(rows), dtype=np.intp)
    for column in rows.T:
        values, ranks = np.unique(column, return_inverse=True)
        groups = np.unique(groups * len(values) + ranks, return_inverse=True)[1]
    return groups


def _axis(description: Description, given: object) -> Axis:
    label = None
    if isinstance(given, Mapping):
        if len(given) != 1 or not isinstance(label := next(iter(given)), str):
            raise WrongType(f"an axis with a label is written {{label: expression}}, not {given!r:.100}")
        given = given[label]
    if not isinstance(given, Expr) or isinstance(given, Variable):
        variable = description.variable(given)
        return Axis(label or variable.name, variable)
    return Axis(label or brief(given), description.check(at_time(given, 0.0), "an axis"))


def _within(column: NDArray[Any], value: int | range) -> Mask:
    if not isinstance(value, range):
        return np.asarray(column == value)
    low, high = sorted((value[0], value[-1])) if value else (1, 0)
    return np.asarray((column >= low) & (column <= high))


def _coordinates(axis: Axis, states: NDArray[np.int64]) -> tuple[Floats, float]:
    """Return the middle of each state's cell along an axis, and the cells' width."""
    if isinstance(axis.expr, Variable):
        return states[:, axis.expr._index].astype(float), 1.0
    values = Evaluator([axis.expr])(states)[0]
    if not np.isfinite(values).all():
        raise ModelError(f"the axis {axis.name!r} is not a finite number in every state; narrow them with at={{...}}")
    low, span = values.min(), float(np.ptp(values))
    if (values == np.round(values)).all() and span < 2**53:
        width = float(np.gcd.reduce((values - low).astype(np.int64)) or 1)
        if span <= width * max(_MOST_STEPS, len(values)):
            return values, width
    gaps = np.diff(np.unique(values))
    width = float(gaps[gaps > 1e-9 * span].min()) if span else 1.0
    steps = (values - low) / width
    if span > width * _MOST_STEPS or not np.allclose(steps, np.round(steps), rtol=0, atol=1e-6):
        width = span / _CELLS
    return low + width * np.round((values - low) / width), width
