"""Networks of queues, and how they are written out as plain models."""

from sojourn._lang.network.durations import duration
from sojourn._lang.network.network import Network, Pool, Queue, queue_name
from sojourn._lang.network.wiring import Wiring
