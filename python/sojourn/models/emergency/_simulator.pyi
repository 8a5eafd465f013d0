"""The department's simulator. `department` holds, as dicts, the structures of cpp/emergency/department.hpp."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Overflowing(Exception): ...

def simulate(
    department: dict[str, dict[str, Any]],
    start: float,
    end: float,
    replications: int,
    seed: int,
    threads: int,
    poll: Callable[[], object],
    /,
) -> NDArray[np.float64]:
    """Return a row for each replication, with the fields of `Tally`.

    `threads` of 0 takes the default. `poll` is called about ten times a second, and stops the work by raising.
    """

def patients(
    department: dict[str, dict[str, Any]], end: float, replication: int, seed: int, /
) -> list[tuple[float, int, int, list[float]]]:
    """Return each patient's arrival, class, label and lengths of steps, so that a replication can be replayed."""
