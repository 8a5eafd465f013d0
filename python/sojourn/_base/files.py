"""Reading a file as text, and writing one so that it appears whole or not at all."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from sojourn._base import system
from sojourn._base.errors import ModelError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def decode_text(data: bytes) -> str:
    """Return the text of a file in UTF-8, Windows-1252, or UTF-16 or UTF-32 with a byte-order mark."""
    from charset_normalizer import from_bytes

    # The library scores a sample by how much it looks like prose, which tables do not. With a sample of one byte and no
    # limit on the score, whether the whole file decodes is what counts, and UTF-8 comes first.
    match = from_bytes(
        data, steps=1, chunk_size=1, threshold=100, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if match is None:
        raise ModelError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it in UTF-8.")
    return str(match)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of `path` only if the block ends without an error.

    From its first byte it has the permissions of the file that it replaces; on Windows, those of the folder.
    """
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device cannot be replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    prefix = f".{target.name[:50]}."
    _remove_stale_drafts(target.parent, prefix)
    draft = target.with_name(f"{prefix}{os.urandom(6).hex()}.tmp")
    try:
        while True:
            with open(draft, "xb", opener=partial(system.open_like, target)) as file:
                system.hold(file)
                if not draft.exists():  # Another writer took it for stale, just before it was locked.
                    continue
                yield file
                file.flush()
                os.fsync(file.fileno())
                system.rename_open(file, target)
                return
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _remove_stale_drafts(folder: Path, prefix: str) -> None:
    """Remove the drafts of writers that were killed. A live writer holds its own."""
    pattern = re.compile(re.escape(prefix) + r"[0-9a-f]{12}\.tmp")
    with suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(folder)):
            system.remove_unless_held(folder / name)
