"""The container: a zip of one JSON document and .npy arrays. A size that it claims is checked before it is believed."""

from __future__ import annotations

import json
import math
import os
import zipfile
from typing import IO, Any, BinaryIO, TypeVar

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sojourn._base.errors import ModelError
from sojourn._base.files import replacing
from sojourn._engine import require_memory

_Number = TypeVar("_Number", bound=np.generic)

_DOCUMENT = "result.json"
_MOST_DOCUMENT_BYTES = 64 * 2**20
_PARSED_BYTES_PER_BYTE = 30
_BEST_COMPRESSION = 1032  # Deflate cannot do better.
_CHUNK_BYTES = 2**20
_MOST_HEADER_BYTES = 4096


class Damaged(ValueError):
    """A file breaks the format."""


class Writer:
    """Gathers the arrays and the features that a document needs."""

    def __init__(self) -> None:
        self.features: set[str] = set()
        self._arrays: dict[str, NDArray[Any]] = {}
        self._names: dict[int, str] = {}  # By `id`.

    def add(self, stem: str, array: NDArray[Any]) -> str:
        """Return the name of the member that will hold the array."""
        if id(array) not in self._names:
            name = f"{stem}.npy" if f"{stem}.npy" not in self._arrays else f"{stem}-{len(self._arrays)}.npy"
            self._names[id(array)] = name
            self._arrays[name] = array
        return self._names[id(array)]

    def write(self, path: str | os.PathLike[str], document: msgspec.Struct) -> None:
        """Write the file, whole or not at all."""
        text = json.dumps(msgspec.to_builtins(document, enc_hook=_builtin), allow_nan=False)
        if len(text) > _MOST_DOCUMENT_BYTES:
            raise ModelError(f"the model is too long to save: {len(text):,} bytes, of at most {_MOST_DOCUMENT_BYTES:,}")
        with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open(_DOCUMENT, "w") as member:
                member.write(text.encode())
            for name, array in self._arrays.items():
                with archive.open(name, "w", force_zip64=True) as member:
                    np.save(member, _narrowest(array), allow_pickle=False)


class Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._bytes = os.fstat(file.fileno()).st_size
        try:
            self._archive = zipfile.ZipFile(file)
        except zipfile.BadZipFile:
            raise Damaged("it is not a zip file, or has been cut short") from None

    def document(self) -> Any:
        """Return the parsed JSON."""
        entry = self._entry(_DOCUMENT)
        if entry.file_size > _MOST_DOCUMENT_BYTES:
            raise Damaged(f"{_DOCUMENT} has {entry.file_size:,} bytes, and may have {_MOST_DOCUMENT_BYTES:,}")
        require_memory(_PARSED_BYTES_PER_BYTE * entry.file_size, "the saved model")
        with self._archive.open(entry) as member:
            text = member.read(entry.file_size + 1)
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise Damaged(f"{_DOCUMENT} is not valid JSON ({error})") from None

    def array(self, name: str, dtype: type[_Number], shape: tuple[int | None, ...]) -> NDArray[_Number]:
        """Return a read-only array, which must have the shape, where that is not None, and fit the type."""
        entry = self._entry(name)
        with self._archive.open(entry) as member:
            stored_shape, stored_type = _header(member, name)
            fits = len(shape) == len(stored_shape) and all(
                length >= 0 and wanted in (None, length) for wanted, length in zip(shape, stored_shape, strict=True)
            )
            if not fits or stored_type.kind != np.dtype(dtype).kind or not np.can_cast(stored_type, dtype):
                raise Damaged(f"{name} has the wrong shape or type: {stored_shape}, {stored_type}")
            count = math.prod(stored_shape)
            if count * stored_type.itemsize != entry.file_size - member.tell():
                raise Damaged(f"{name} claims the shape {stored_shape}, but has {entry.file_size:,} bytes")
            require_memory(count * np.dtype(dtype).itemsize, f"the saved array {name}")
            array = np.empty(count, dtype)
            step = _CHUNK_BYTES // stored_type.itemsize
            for begin in range(0, count, step):
                part = array[begin : begin + step]
                part[:] = np.frombuffer(member.read(len(part) * stored_type.itemsize), stored_type, len(part))
        array.flags.writeable = False
        return array.reshape(stored_shape)

    def _entry(self, name: str) -> zipfile.ZipInfo:
        try:
            entry = self._archive.getinfo(name)
        except KeyError:
            raise Damaged(f"it has no {name:.100}") from None
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
            raise Damaged(f"{name} is encrypted, or compressed in another way than deflate")
        if entry.header_offset < 0 or entry.file_size > _BEST_COMPRESSION * min(entry.compress_size, self._bytes):
            raise Damaged(f"{name} claims {entry.file_size:,} bytes, which the file cannot hold")
        return entry


def _builtin(value: Any) -> Any:
    """msgspec refuses NumPy's scalars and other subclasses of built-in types, which a user's names may be."""
    return str(value) if isinstance(value, str) else value.item()


def _header(member: IO[bytes], name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    if npy.read_magic(member) != (1, 0):
        raise Damaged(f"{name} is not in version 1.0 of NumPy's format")
    shape, by_columns, dtype = npy.read_array_header_1_0(member, _MOST_HEADER_BYTES)
    if by_columns:
        raise Damaged(f"{name} is not in row-major order")
    return shape, dtype


def _narrowest(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array in row-major order, with integers in as few bytes as hold them."""
    if array.dtype.kind != "i":
        return np.ascontiguousarray(array)
    reach = max(-int(array.min(initial=0)), int(array.max(initial=0)))
    return np.ascontiguousarray(array, dtype=np.min_scalar_type(-reach - 1))
