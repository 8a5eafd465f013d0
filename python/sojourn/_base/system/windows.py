"""Windows."""

from __future__ import annotations

import _thread
import ctypes
import errno
import msvcrt
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from types import FrameType
from typing import Any, BinaryIO

assert sys.platform == "win32"  # For mypy.

_LOCKED_BYTE = 2**31 - 2  # Nobody else can read what is locked, so it lies far past the end.
_SYNCHRONIZE = 0x100000
_FOR_EVER = -1


def open_like(template: Path, name: str, flags: int) -> int:
    """A new file takes the permissions of its folder."""
    return os.open(name, flags, 0o666)


def hold(file: BinaryIO) -> None:
    """An open file cannot be removed anyway."""


def remove_unless_held(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def rename_open(file: BinaryIO, target: Path) -> None:
    file.close()
    try:
        os.replace(file.name, target)
    except PermissionError:
        raise PermissionError(errno.EACCES, "Open in another program, or read-only", file.name) from None


def claim(file: BinaryIO) -> bool:
    place = os.lseek(file.fileno(), 0, os.SEEK_CUR)
    os.lseek(file.fileno(), _LOCKED_BYTE, os.SEEK_SET)
    try:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    except OSError as error:
        return error.errno != errno.EACCES
    finally:
        os.lseek(file.fileno(), place, os.SEEK_SET)
    return True


def set_mark(file: BinaryIO, mark: bytes) -> None:
    """Python has no extended attributes here."""


def read_mark(path: Path) -> bytes | None:
    return None


def on_cores(cores: set[int]) -> AbstractContextManager[None]:
    """A new process takes the cores of its parent process, whatever those of the thread."""
    return nullcontext()


def kill(process: int) -> None:
    os.kill(process, signal.SIGTERM)


def wait_for_writer(writer: threading.Thread, reader: Any) -> None:
    reader.close()
    writer.join(2)  # Another process may hold the pipe open for ever.


def wait_for_parent(parent: int) -> None:
    kernel = ctypes.WinDLL("kernel32")
    kernel.WaitForSingleObject(ctypes.c_void_p(kernel.OpenProcess(_SYNCHRONIZE, False, parent)), _FOR_EVER)


@contextmanager
def alarm(seconds: float, interval: float, handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """A thread raises SIGTERM, which Windows itself never sends. It does not cut a sleep short."""
    ended = threading.Event()

    def ring() -> None:
        pause = min(seconds, threading.TIMEOUT_MAX)
        while not ended.wait(pause):
            _thread.interrupt_main(signal.SIGTERM)
            pause = interval

    before = signal.signal(signal.SIGTERM, handler)
    ringer = threading.Thread(target=ring, daemon=True)
    try:
        ringer.start()
        yield
    finally:
        try:
            ended.set()
            ringer.join()
        finally:
            signal.signal(signal.SIGTERM, before)
