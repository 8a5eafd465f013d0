"""Marking the part of a picture that a truncation distorts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sojourn._analysis.truncation_sensitivity import Distortion
from sojourn._base.arrays import Ints, Mask
from sojourn._base.errors import WrongType
from sojourn._engine import Solved
from sojourn._plots.canvas import DISTORTED, Key, fill
from sojourn._plots.section import Section


class Zone(NamedTuple):
    inside: Mask  # By state of the section.
    label: str

    def draw(self, ax: Axes, section: Section) -> Key:
        """Hatch the zone, over the whole height if only one variable is drawn."""
        points = np.unique(section.points[self.inside], axis=0)
        if not len(points):
            return []
        if len(section.drawn) == 2:
            return [(fill(ax, points[:, 0], points[:, 1], section.widths, **DISTORTED), self.label)]
        middle, size = np.full(len(points), 0.5), (section.widths[0], 1)
        return [(fill(ax, points[:, 0], middle, size, transform=ax.get_xaxis_transform(), **DISTORTED), self.label)]


def find_zone(
    distortion: Distortion,
    section: Section,
    wanted: bool | None,
    changes: Callable[[Solved, Ints], Mask],
) -> Zone:
    """`changes(wider, numbers)` tells where the picture differs under a wider truncation, given the states' numbers."""
    if wanted not in (None, True, False):
        raise WrongType(f"`truncation` must be True, False or None, not {wanted!r:.100}")
    if wanted is not None and not wanted:
        return Zone(np.zeros(len(section.numbers), dtype=bool), "")
    blocked = distortion.blocked(section.numbers)
    wider = distortion.wider(insist=bool(wanted))
    if wider is None:
        return Zone(blocked, "truncation boundary")
    changed = changes(wider, section.numbers_in(wider.built))
    return Zone(blocked | distortion.zone(section.numbers, changed), "distorted by truncation")
