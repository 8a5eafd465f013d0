"""Saved results: a zip of JSON and NumPy arrays, which docs/saved-results.md specifies.

The modules here are imported at the first call, so that importing Sojourn does not wait for msgspec.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from sojourn._base.errors import WrongType

if TYPE_CHECKING:
    from sojourn._api.result import Result
    from sojourn._search.approximate import Approximation


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a file, whole or not at all."""
    from sojourn._io.saved.result import write_result

    write_result(result, _checked(path))


def save_approximation(found: Approximation, path: str | os.PathLike[str]) -> None:
    """Write what `approximate` found to a file, whole or not at all."""
    from sojourn._io.saved.approximation import write_approximation

    write_approximation(found, _checked(path))


def load(path: str | os.PathLike[str]) -> Any:
    """Return the `Result`, or the answer of `approximate`, that `.save` wrote.

    A result's transitions are built again, and nothing is solved.

    Raises:
        ModelError: The file is damaged, is not a saved result, or needs a newer Sojourn.
        TooLarge: The result would not fit in memory.
    """
    from sojourn._io.saved.opening import read_file

    return read_file(_checked(path))


def _checked(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise WrongType(f"the path must be a string or a Path, not {path!r:.100}")
    return os.fspath(path)
