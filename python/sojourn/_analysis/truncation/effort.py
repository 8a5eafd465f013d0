"""The processor time that a search has used, so that a busy machine allows it as much work as an idle one."""

from __future__ import annotations

import time

_MOST_SLOWDOWN = 50  # More is taken for a pause, as when the machine sleeps.


class Effort:
    """Counts the calling thread alone. It shares in all parallel work, so on an idle machine this follows the clock."""

    def __init__(self) -> None:
        self._began, self._used_before = time.monotonic(), time.thread_time()

    @property
    def spent(self) -> float:
        return time.thread_time() - self._used_before

    def seconds_until(self, total: float) -> float:
        """Return how long it will take on the clock, at the pace so far, to have spent `total`."""
        spent = self.spent
        slowdown = (time.monotonic() - self._began) / spent if spent else 1
        return max(total - spent, 0) * min(max(slowdown, 1), _MOST_SLOWDOWN)
