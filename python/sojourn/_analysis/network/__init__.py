"""What is read off a solved network, in the network's own words."""

from sojourn._analysis.network.cycle_waits import Span
from sojourn._analysis.network.loads import refuse_overloaded_pools
from sojourn._analysis.network.moments import after_deciding
from sojourn._analysis.network.size import MANY_QUEUES, WITHOUT_STATES, refuse_if_too_large
from sojourn._analysis.network.wider_waits import Known, WiderWaits
