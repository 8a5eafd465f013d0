"""Pictures of a solution. Importing this package imports Matplotlib."""

try:
    import matplotlib
except ImportError as error:
    raise ImportError("plots need Matplotlib: pip install matplotlib") from error

from sojourn._plots.amounts import plot_distribution, plot_values
from sojourn._plots.decisions import plot_policy
from sojourn._plots.over_time import BAND_LEVELS, plot_over_time, plot_transient
from sojourn._plots.panel import panel_of
from sojourn._plots.section import Section
from sojourn._plots.waits import plot_waits
