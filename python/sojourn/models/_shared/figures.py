"""The look of the catalogue's figures. They are made without pyplot, so they need no screen and leave no state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DOTS_PER_INCH = 150
_MARKERS = "os^Dv<>"


def colour(number: int) -> str:
    """Return a colour of the library's palette."""
    from sojourn._plots.canvas import PALETTE

    return PALETTE[number % len(PALETTE)]


def line(number: int) -> dict[str, Any]:
    """Return the style of a curve, which can be told from the others without colour too."""
    shade = colour((5, 6, 2, 3, 1, 0, 4)[number % len(_MARKERS)])  # The dark ones first.
    return {"color": shade, "marker": _MARKERS[number % len(_MARKERS)], "markersize": 3.5, "linewidth": 1.4}


def new_figure(columns: int = 1, rows: int = 1, *, width: float = 5.6) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row. `width` is that of one panel, in inches."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * columns, 4.0 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def require_matplotlib() -> None:
    import sojourn._plots  # noqa: F401
