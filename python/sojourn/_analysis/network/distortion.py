"""Where a truncation distorts a network's decisions, which are shown at the points before services start."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sojourn._analysis.network.decisions import Decisions, View
from sojourn._analysis.truncation_sensitivity import CHEAP_STATES, Distortion
from sojourn._base.arrays import Ints, Mask
from sojourn._engine import Solved


class ViewDistortion(Distortion):
    def __init__(self, decisions: Decisions, view: View) -> None:
        super().__init__(view.solved)
        self._decisions = decisions
        self._plain = Distortion(decisions.solved, CHEAP_STATES // len(decisions.starts[0]))

    def blocked(self, numbers: Ints) -> Mask:
        if not self._clauses:
            return np.zeros(len(numbers), dtype=bool)
        after = self._decisions.started(self._built.points(numbers))[1]
        return np.asarray(self._plain.blocked(after) & (after >= 0))

    @cached_property
    def _wider(self) -> Solved | None:
        if (wider := self._plain.wider(insist=True)) is None:
            return None
        return View(Decisions(wider, lambda: wider.solution.values)).solved
