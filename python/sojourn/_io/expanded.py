"""A model with the product of its decisions written out, which is what every export starts from."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sojourn._api.solve import snapshot
from sojourn._base.errors import ModelError
from sojourn._engine import Built, Context, expand
from sojourn._io.matrices import csr_from_parts, row_sums
from sojourn._lang.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Above 1, so that every state has a self-loop and no policy's chain is periodic.
_RATE_MARGIN = 1.01
# The rates, the probabilities, their split by action, and scratch.
_COPIES = 4


class Expanded:
    """A row of `rates`, without self-loops, for each pair of a state and an action. States are in declared order."""

    def __init__(self, model: Model) -> None:
        self.description = snapshot(model)
        if self.description.has_stages:
            raise ModelError(
                "an export has no states in which no time passes, which stages and a decision before a draw need; "
                "write those as events, with the decision as a control"
            )
        self.built = Built(self.description, Context(0, math.inf, None))
        self.first_pair, self.action, self.cost, row_start, target, rate, self.start = expand(self.built, _COPIES)
        self.states = len(self.first_pair) - 1
        self.state = np.repeat(np.arange(self.states), np.diff(self.first_pair))
        self.rates = csr_from_parts(rate, target, row_start, self.states)
        self.exit_rates = row_sums(self.rates)
        self.decisions = {name: names for name, names in self.description.alternatives().items() if names}
        self.actions = math.prod(map(len, self.decisions.values()))
        self.continuous = self.description.clock == "continuous"
        self.uniform_rate = (_RATE_MARGIN * float(self.exit_rates.max()) or 1.0) if self.continuous else 1.0

    def probabilities(self) -> csr_array:
        """Return the rows of the uniformised model."""
        stay = 1 - self.exit_rates / self.uniform_rate
        stay[stay <= 2 * np.finfo(float).eps] = 0  # What the sum's rounding leaves over is no transition.
        return self.with_self_loops(self.rates / self.uniform_rate, stay)

    def with_self_loops(self, rows: csr_array, weights: np.ndarray) -> csr_array:
        return rows + csr_from_parts(weights, self.state, np.arange(len(weights) + 1), self.states)
