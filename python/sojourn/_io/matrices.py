"""Turning whatever holds a user's numbers into NumPy arrays and sparse matrices."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, refuse_time
from sojourn._base.tables import positional
from sojourn._engine.threads import default_threads

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Integers = NDArray[np.integer[Any]]
_Result = TypeVar("_Result")

_ROWS_AT_ONCE = 65_536
_LEAST_SHARED_ENTRIES = 1_000_000


def is_sparse(value: object) -> bool:
    from scipy import sparse

    return bool(sparse.issparse(value))


def is_sequence(value: object) -> bool:
    """Whether `value` holds Python objects, and not packed numbers."""
    return isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    )


def as_floats(value: Any, name: str, masked: float = np.nan) -> Floats:
    """Return a dense array, which may share memory with `value`. Masked entries become `masked`."""
    entries = positional(value.toarray() if is_sparse(value) else value, name, masked)
    try:
        array = np.asarray(entries)
        _refuse_complex(array)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{name} is not an array of real numbers with a regular shape: {error}") from None


def as_csr(value: Any, name: str) -> csr_array:
    """Return a sparse matrix of doubles, which may share memory with `value`."""
    from scipy import sparse

    if not is_sparse(value):
        value = as_floats(value, name)
    if value.ndim != 2:
        raise ModelError(f"{name} has shape {value.shape}, but must be a matrix.")
    refuse_time(value, name)
    try:
        _refuse_complex(value)
        matrix: csr_array = sparse.csr_array(value, dtype=np.float64)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} is not a valid matrix: {error}") from None
    if not matrix.data.min(initial=0) >= 0:  # Entries in one place add up, so only their sum has a sign.
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def csr_from_parts(values: Any, columns: Any, row_start: Any, width: int) -> csr_array:
    """Return the matrix with these entries. Those of a row may repeat a column, and come in any order."""
    from scipy import sparse

    parts = np.asarray(values, np.float64), np.asarray(columns), np.asarray(row_start)
    if parts[0].size <= np.iinfo(np.int32).max:  # Otherwise SciPy widens the columns to match the row starts.
        parts = parts[0], parts[1].astype(np.int32, copy=False), parts[2].astype(np.int32, copy=False)
    return sparse.csr_array(parts, shape=(len(row_start) - 1, width))


def row_sums(matrix: csr_array) -> Floats:
    """Move every entry to column 0 and multiply, which is several times as fast as `sum` on short rows."""
    piled = csr_from_parts(matrix.data, np.zeros(matrix.indices.size, np.int32), matrix.indptr, 1)
    return np.ravel(piled @ np.ones(1))


def rows_sum_to_one(matrix: csr_array, rounding: float) -> bool:
    """Whether no entry is negative and every row is within `rounding` of 1. Works on pieces that fit the cache."""

    def piece_is_right(first: int) -> bool:
        starts = matrix.indptr[first : first + _ROWS_AT_ONCE + 1]
        entries = matrix.data[starts[0] : starts[-1]]
        if not (starts[1:] > starts[:-1]).all() or not entries.min() >= 0:
            return False
        with np.errstate(over="ignore"):
            sums = np.add.reduceat(entries, starts[:-1] - starts[0])
        return bool(sums.min() >= 1 - rounding and sums.max() <= 1 + rounding)

    return all(_map(piece_is_right, range(0, matrix.shape[0], _ROWS_AT_ONCE), matrix.data.size))


def stack_rows(matrices: list[csr_array]) -> csr_array:
    """Return a new matrix with the rows of each in turn."""
    first_entry = np.cumsum([0, *(matrix.nnz for matrix in matrices)]).tolist()
    first_row = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)]).tolist()
    index = np.int32 if first_entry[-1] <= np.iinfo(np.int32).max else np.int64
    values, columns = np.empty(first_entry[-1]), np.empty(first_entry[-1], index)
    row_start = np.zeros(first_row[-1] + 1, index)

    def copy(number: int) -> None:
        matrix, entries = matrices[number], slice(*first_entry[number : number + 2])
        values[entries] = matrix.data[: matrix.nnz]
        columns[entries] = matrix.indices[: matrix.nnz]
        ends = row_start[first_row[number] + 1 : first_row[number + 1] + 1]
        ends[:] = matrix.indptr[1:]
        ends += first_entry[number]

    _map(copy, range(len(matrices)), values.size)
    return csr_from_parts(values, columns, row_start, matrices[0].shape[1])


def _map(work: Callable[[int], _Result], items: range, entries: int) -> list[_Result]:
    """Apply `work` to each item, on several threads if that touches many `entries`: NumPy releases the GIL."""
    if entries < _LEAST_SHARED_ENTRIES:
        return list(map(work, items))
    with ThreadPoolExecutor(default_threads()) as pool:
        return list(pool.map(work, items))


def _refuse_complex(value: Any) -> None:
    if value.dtype.kind == "c":
        raise TypeError("its numbers are complex.")
