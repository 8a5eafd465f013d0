"""Turning whatever holds a user's numbers into NumPy arrays and sparse matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn._errors import ModelError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]


def is_sparse(value: object) -> bool:
    from scipy import sparse

    return bool(sparse.issparse(value))


def is_sequence(value: object) -> bool:
    """Whether `value` holds Python objects, and not packed numbers."""
    return isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    )


def as_floats(value: Any, name: str) -> Floats:
    """Return a dense array, which may share memory with `value`."""
    try:
        if is_sparse(value):
            value = value.toarray()
        array = np.asarray(value.tolist() if isinstance(value, np.ndarray) and is_sequence(value) else value)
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
    try:
        _refuse_complex(value)
        matrix: csr_array = sparse.csr_array(value, dtype=np.float64)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} is not a valid matrix: {error}") from None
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


def stack_rows(matrices: list[csr_array]) -> csr_array:
    """Return a new matrix with the rows of each in turn."""
    from scipy import sparse

    return sparse.csr_array(sparse.vstack(matrices, format="csr")) if len(matrices) > 1 else matrices[0].copy()


def _refuse_complex(value: Any) -> None:
    if value.dtype.kind == "c":
        raise TypeError("its numbers are complex.")
