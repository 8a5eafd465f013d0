"""Linux and macOS."""

from __future__ import annotations

import errno
import fcntl
import os
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread
from types import FrameType
from typing import Any, BinaryIO

assert sys.platform != "win32"  # For mypy.

_MARK = "user.sojourn.results"  # An extended attribute. Python has those only on Linux.


def open_like(template: Path, name: str, flags: int) -> int:
    """Return a descriptor as `os.open` does, of a file that has the permissions of `template`, if that exists."""
    if not template.is_file():
        return os.open(name, flags, 0o666)
    status = template.stat()
    mode = stat.S_IMODE(status.st_mode)
    descriptor = os.open(name, flags, 0o600)
    if not flags & os.O_EXCL:  # A file that is opened again stays writable, and never becomes less private.
        found = os.fstat(descriptor)
        mode = (mode & found.st_mode if found.st_size else mode) | 0o600
    try:
        os.fchown(descriptor, -1, status.st_gid)
    except OSError:  # What the template's group may do is not for another group.
        mode &= ~0o070 | (mode & 0o007) << 3
    with suppress(OSError):  # Some file systems have no modes.
        os.fchmod(descriptor, mode)
    return descriptor


def hold(file: BinaryIO) -> None:
    """Keep `remove_unless_held` from removing a file until it is closed."""
    with suppress(OSError):  # Where there are no locks, nothing is removed.
        fcntl.flock(file, fcntl.LOCK_EX)


def remove_unless_held(path: Path) -> None:
    with suppress(OSError), open(path, "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.unlink()


def rename_open(file: BinaryIO, target: Path) -> None:
    """Put a file in the place of `target`, in one step. That may close it."""
    os.replace(file.name, target)


def claim(file: BinaryIO) -> bool:
    """Lock a file until it is closed. Return `False` if another process has done so."""
    try:  # Unlike flock, this lock does not pass to forked workers, which may outlive a killed sweep.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # Any other means a file system without locks.
    return True


def set_mark(file: BinaryIO, mark: bytes) -> None:
    """Attach a few bytes to a file, apart from its content, if the system can."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(file.fileno(), _MARK, mark)


def read_mark(path: Path) -> bytes | None:
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _MARK)
    return None


@contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """Let this thread, and the processes that it starts, run on these cores, if any are given."""
    if sys.platform != "linux" or not cores:
        yield
    else:
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores)
        try:
            yield
        finally:
            os.sched_setaffinity(0, before)


def kill(process: int) -> None:
    os.kill(process, signal.SIGKILL)


def wait_for_writer(writer: Thread, reader: Any) -> None:
    """Wait for a thread that may be stuck on a full pipe, whose other end is the connection `reader`."""
    # Closing that end would send SIGPIPE, which kills a program that has restored its default action.
    while writer.is_alive():
        if reader.closed or (reader.poll(0.01) and not os.read(reader.fileno(), 1 << 16)):
            writer.join()


def wait_for_parent(parent: int) -> None:
    """Return when the process that started this one has ended."""
    while os.getppid() == parent:
        time.sleep(0.2)


@contextmanager
def alarm(seconds: float, interval: float, handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Interrupt the main thread, which must be the caller, with `handler`: after `seconds`, then at each `interval`."""
    if 0 < signal.getitimer(signal.ITIMER_REAL)[0] <= seconds:
        yield
        return
    began, before = time.monotonic(), signal.signal(signal.SIGALRM, handler)
    later, later_interval = signal.setitimer(signal.ITIMER_REAL, seconds, interval)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
        if later:  # The caller's own alarm goes on.
            signal.setitimer(signal.ITIMER_REAL, max(later - (time.monotonic() - began), interval), later_interval)
