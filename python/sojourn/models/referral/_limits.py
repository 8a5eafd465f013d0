"""The optimal double control limits, and their picture.

The engine's own limits are edges of bins, which are wide where assessments are rare. These come from the solved values
instead: a referral costs the rise in value from one more case upstairs, and the limits are where it breaks even.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models._shared.figures import colour, require_matplotlib
from sojourn.models._shared.parameters import checked, checked_list, count
from sojourn.models.referral._judgement import judgements_of
from sojourn.models.referral._model import ASSESSMENT, decision
from sojourn.models.referral._parameters import Parameters, team_of, teams

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 20
_length = partial(count, least=0)


def limits(
    parameters: Parameters, result: sj.Result, queues: Sequence[int] = (1,), upper: int = 0, *, agent: int = 1
) -> tuple[float, float]:
    """Return the optimal limits (low, high): answer 0 below the first, 1 above the second, and refer in between.

    `result` is the solved model of these parameters. `queues` are the lower queues, in any order but that the agent who
    is finishing a case comes first. That case is counted, and queues that are left out are empty. Where the
    agents differ, `agent` says who is finishing, and the other queues follow in the order of their agents.
    """
    names = _variables(parameters, result)
    lengths = list(checked_list(queues, "queues", each=_length))
    if len(lengths) > parameters.agents or lengths[0] == 0:
        raise sj.ModelError(f"queues must have at most {parameters.agents} entries, the first above 0, not {lengths}")
    lengths += [0] * (parameters.agents - len(lengths))
    upper, team = checked(upper, "upper", _length), team_of(parameters, agent)
    lengths.insert(agent - 1, lengths.pop(0))

    def value(lower: list[int], upstairs: int) -> float:
        state = {"upper": upstairs}
        for alike in teams(parameters):
            state |= zip((names[k] for k in alike), sorted((lower[k] for k in alike), reverse=True), strict=True)
        return result.value(**state)

    value(lengths, upper)  # It must be a state.
    lengths[agent - 1] -= 1
    try:
        price = value(lengths, upper + 1) - value(lengths, upper)
    except sj.ModelError:
        price = np.inf
    low, high = bands(parameters, team, np.array([price]), np.array([upper]))
    return float(low[0]), float(high[0])


def limit_table(parameters: Parameters, result: sj.Result) -> pd.DataFrame:
    """Return `limits` for every state and decision: the variables, then `agent` (k for `queue_k`), `low` and `high`."""
    import pandas as pd

    names, states = _variables(parameters, result), result.states
    lengths = states[:, :-1]
    next_in_team = np.zeros_like(lengths)
    for team in teams(parameters):
        next_in_team[:, team[:-1]] = lengths[:, team[1:]]
    rows, agents = np.nonzero(lengths > next_in_team)
    values = pd.Series(result.values, pd.MultiIndex.from_arrays(states.T))
    after = states[rows]
    after[np.arange(len(rows)), agents] -= 1
    answered = values.reindex(pd.MultiIndex.from_arrays(after.T)).to_numpy()
    after[:, -1] += 1
    referred = values.reindex(pd.MultiIndex.from_arrays(after.T), fill_value=np.inf).to_numpy()
    low, high = np.empty((2, len(rows)))
    for place, team in enumerate(teams(parameters)):
        own = np.isin(agents, team)
        low[own], high[own] = bands(parameters, place, (referred - answered)[own], states[rows[own], -1])
    return pd.DataFrame(states[rows], columns=names).assign(agent=agents + 1, low=low, high=high)


def _variables(p: Parameters, result: sj.Result) -> list[str]:
    names = [variable.name for variable in result.model.variables]
    if names != [*(f"queue_{rank}" for rank in range(1, p.agents + 1)), "upper"]:
        raise sj.ModelError(f"the result must be of the model with agents={p.agents}, but its variables are {names}")
    return names


def bands(p: Parameters, team: int, prices: Floats, upper: Any) -> tuple[Floats, Floats]:
    """Return a team's limits where one more case upstairs costs `prices`, and `upper` are there."""
    judgement = judgements_of(p)[team]
    distinct, places = np.unique(prices, return_inverse=True)
    low, high = (each[places] for each in judgement.band(distinct))
    full = upper == p.upper_room
    low[full], high[full] = judgement.band(np.array([p.upper_balking_cost]), admitted=False)
    return low, high


def plot(result: sj.Result, ax: Axes | None = None) -> Axes:
    """Draw the limits against the upper queue, as in Figure 4, as agent 1 finishes the only case downstairs."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    switches = result.policy.thresholds(decision(1), along=ASSESSMENT)
    switches = switches[switches.filter(like="queue_").sum(axis=1) == 1]
    uppers, pairs = range(min(_SHOWN, result.states[:, -1].max()) + 1), []
    for upper in uppers:
        here = switches[switches["upper"] == upper]
        first = here["before"].iloc[0] if len(here) else result.policy(queue_1=1, upper=upper)[decision(1)]
        starts = {**dict(zip(here["after"], here[ASSESSMENT], strict=True)), first: 0.0}
        high = starts.get("answer 1", 1.0)
        pairs.append((starts.get("refer", starts.get("balk", high)), high))
    draw_bands(ax, uppers, pairs, "Cases upstairs")
    return ax


def draw_bands(ax: Axes, heights: Sequence[float], pairs: Any, label: str) -> None:
    """Draw the three regions, with the assessment across and a row for each of the evenly spaced `heights`."""
    low, high = np.transpose(pairs)
    step = heights[1] - heights[0]
    for number, name, start, end in ((0, "answer 0", 0, low), (2, "refer", low, high), (1, "answer 1", high, 1)):
        ax.barh(heights, end - start, step, left=start, color=colour(number), label=name, linewidth=0)
    ax.set(xlabel="Lower assessment", ylabel=label, xlim=(0, 1), ylim=(heights[0] - step / 2, heights[-1] + step / 2))
    ax.set_yticks(heights[:: 1 + len(heights) // 12])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
