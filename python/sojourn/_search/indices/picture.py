"""Drawing rules over a slice of the states, without listing the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sojourn._base.errors import ModelError, unknown_name, whole_number
from sojourn._lang.description import Description
from sojourn._lang.expr import Variable
from sojourn._lang.rules import RuleLike
from sojourn._lang.summary import listed
from sojourn._search.indices.asking import are_states, picks_at, problem_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scene: TypeAlias = Mapping[str, tuple[int, int, int]]  # By variable: a low value, the median, and a high one.

_USUAL_WIDTH, _WIDEST = 20, 1000


def draw(
    description: Description,
    rules: Mapping[str, RuleLike],
    scene: Scene,
    axes: Sequence[object],
    at: Mapping[Any, int | range] | None,
    decision: str | None,
    ax: Axes | None,
) -> Axes:
    """Draw as `Rules.plot` says."""
    from sojourn._plots.canvas import LITERAL, axes_for, fill, set_axis, wrapped
    from sojourn._plots.colouring import Colouring
    from sojourn._plots.section import as_settings

    given = {description.variable(key).name: value for key, value in as_settings(at).items()}
    drawn = [description.variable(each) for each in axes if each is not None]
    free = [each for each in description.variables if isinstance(given.get(each.name, range(1)), range)]
    drawn = drawn or sorted(free, key=lambda each: each.name not in given)[:2]
    if not drawn or len({each.name for each in drawn}) < len(drawn):
        raise ModelError("a picture needs one variable that `at` does not hold, or two different ones")
    spans = [_span(each, scene, given.pop(each.name, None)) for each in drawn]
    held = {
        each.name: whole_number(given.get(each.name, scene.get(each.name, [each.start] * 3)[1]), f"at[{each.name!r}]")
        for each in description.variables
        if not any(each is own for own in drawn)
    }

    problem = problem_of(description)
    grid = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, len(drawn))
    points = np.tile([held.get(each.name, 0) for each in problem.process.variables], (len(grid), 1))
    points[:, [each._index for each in drawn]] = grid
    is_state = are_states(description, points)
    if not is_state.any():
        raise ModelError("no state has these values; give others in `at`")
    names = {name: each for name, each in problem.process.decisions.items() if each}
    if decision is not None and decision not in names:
        raise unknown_name("decision", decision, names)
    if not names:
        raise ModelError("the model has no decisions to draw")
    picks = picks_at(description, problem, rules, points[is_state].astype(np.int64))
    switching = [name for name in names if len(np.unique(picks[name][picks[name] >= 0])) > 1]
    shown = [decision] if decision is not None else switching or list(names)
    taken = np.column_stack([picks[name] for name in shown])

    own = axes_for(ax, 4.0 if len(drawn) == 2 else 1.7)
    colouring = Colouring({name: names[name] for name in shown}, taken)
    x, y, *_ = *grid[is_state].T, np.zeros(len(taken))
    colouring.paint(taken, lambda rows, **style: fill(own, x[rows], y[rows], (1, 1), **style))
    own.set(ylim=(-0.5, 0.5), yticks=[])
    for side, variable, span in zip("xy", drawn, spans, strict=False):
        set_axis(own, side, variable.name, np.array(span), 1)
    own.set_title(wrapped(listed(f"{name} = {each}" for name, each in held.items()), own), fontsize="medium", **LITERAL)
    colouring.explain([own], [], own)
    return own


def _span(variable: Variable, scene: Scene, given: object) -> range:
    if given is None:
        low, _, high = scene.get(variable.name, [variable.start] * 3)
        low = low if variable.min is None or low > variable.min + _USUAL_WIDTH else variable.min
        high = min(max(high, low + _USUAL_WIDTH), low + _WIDEST - 1)
        return range(low, (high if variable.max is None else min(high, variable.max)) + 1)
    if not isinstance(given, range) or given.step != 1 or not 0 < len(given) <= _WIDEST:
        raise ModelError(
            f"{variable.name!r} is drawn, so `at` needs a range of 1 to {_WIDEST} values, not {given!r:.100}"
        )
    return given
