"""Telling what a file holds, and why it cannot be read."""

from __future__ import annotations

import zipfile
import zlib

import msgspec

from sojourn._base.errors import ModelError
from sojourn._io.saved import records
from sojourn._io.saved.archive import Damaged, Reader
from sojourn._io.saved.result import read_result

# Besides this module's own errors, those with which zipfile, zlib and NumPy refuse broken bytes.
_BROKEN = (ValueError, OverflowError, RecursionError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


class _Unsupported(Exception):
    """The file may be sound, but this version cannot read it."""


def read_file(path: str) -> object:
    with open(path, "rb") as file:
        try:
            return _read(Reader(file))
        except _Unsupported as error:
            raise ModelError(f"cannot load {path}: {error}; it needs a newer Sojourn") from None
        except (*_BROKEN, msgspec.ValidationError) as error:
            raise ModelError(f"{path} is damaged, or is not a saved result: {error}") from error


def _read(reader: Reader) -> object:
    content = reader.document()
    _check_heading(heading := msgspec.convert(content, records.Heading))
    if heading.format == records.FORMAT:
        return read_result(msgspec.convert(content, records.Document), reader)
    from sojourn._io.saved.approximation import read_approximation

    return read_approximation(msgspec.convert(content, records.Approximation), reader)


def _check_heading(heading: records.Heading) -> None:
    if heading.format not in (records.FORMAT, records.APPROXIMATION):
        raise Damaged(f"its format is {heading.format!r:.100}")
    if heading.version > records.VERSION:
        raise _Unsupported(f"its format has version {heading.version}, and this one reads up to {records.VERSION}")
    if unknown := sorted(set(heading.features) - records.FEATURES):
        raise _Unsupported(f"it uses the features {unknown!r:.200}")
