"""A sweep's finished rows, in a file that only ever grows: a header, then a line of JSON for each."""

from __future__ import annotations

import json
import os
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from sojourn._base.errors import ModelError
from sojourn._base.system import claim, open_like
from sojourn._studies.fingerprint import Digester, fingerprint, sha
from sojourn._studies.rows import Row, Scenario, Study

_FORMAT = "sojourn sweep checkpoint"
_VERSION = 3
_MAX_HEADER = 4096
# Each row reaches the operating system at once, which is enough to survive a kill. The disk guards against power cuts.
_SYNC_SECONDS = 1

# A study that runs on threads fills its caches and counters in this process, which does not make it another study.
# This maps the id of its globals, and its digest after such a sweep, to the digest before.
_before_running: dict[tuple[int, str], str] = {}


class Checkpoint:
    """An open checkpoint. `finished` holds, by the scenario's index, what earlier runs stored.

    It is no more readable than the file `like`.
    """

    def __init__(
        self, path: str | os.PathLike[str], study: Study, scenarios: list[Scenario], like: Path | None = None
    ) -> None:
        self._path, self._study = os.fspath(path), study
        self._next_sync = 0.0
        self._home = id(getattr(study, "__globals__", None))
        digester = Digester(_VERSION)
        try:
            digest = digester.digest(study)
            self._keys = _numbered(
                sha([(name, digester.digest(scenario[name])) for name in sorted(scenario)]) for scenario in scenarios
            )
        except RecursionError:
            raise ModelError("the study or an input is nested too deeply for a checkpoint to recognise it.") from None
        self._digest, self._is_recognisable = _before_running.get((self._home, digest), digest), digester.is_complete
        opener = None if like is None else partial(open_like, like)
        self._file = open(self._path, "a+b", opener=opener)  # noqa: SIM115 (until `close`)
        try:
            if not claim(self._file):
                raise ModelError(f"the checkpoint {self._path} is in use by another sweep.")
            self.finished = self._resume(scenarios)
        except BaseException:
            self._file.close()
            raise

    def add(self, index: int, row: Row) -> None:
        record: dict[str, object] = {"scenario": self._keys[index], "outputs": row.outputs, "error": row.error}
        self._file.write(_line({**record, "check": self._checksum(record)}))
        self._file.flush()
        if time.monotonic() >= self._next_sync:
            os.fsync(self._file.fileno())
            self._next_sync = time.monotonic() + _SYNC_SECONDS

    def note_own_changes(self) -> None:
        """Call after the study has run in this process."""
        try:
            after = fingerprint(self._study, _VERSION)
        except RuntimeError:  # After an interruption, a thread may still be changing what is read.
            return
        if after != self._digest:
            _before_running[self._home, after] = self._digest

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _checksum(self, record: dict[str, object]) -> str:
        """It covers the study too, since the header of an older file has only a weaker digest of it."""
        return sha([self._digest, _line(record)])[:16]

    def _resume(self, scenarios: list[Scenario]) -> dict[int, Row]:
        file = self._file
        file.seek(0)
        first = line = file.readline(_MAX_HEADER)
        header = _line({"format": _FORMAT, "version": _VERSION, "study": self._digest})
        if not first.endswith(b"\n") and header.startswith(first):  # New, or killed while it was being made.
            file.write(header[len(first) :])
            file.flush()
            return {}
        version = self._check_header(_parse(first))

        stored, unchecked = {}, {}
        for line in file:
            match _parse(line):  # A line that was torn or damaged is left out, and its scenario runs again.
                case {"scenario": str(key), "outputs": dict(outputs), "error": str() | None as error, **rest}:
                    if rest == {"check": self._checksum({"scenario": key, "outputs": outputs, "error": error})}:
                        stored[key] = Row(outputs, error)
                    elif version == 2 and not rest:
                        unchecked[key] = Row(outputs, error)
        finished = _matching(_keys_of_version_2(scenarios), unchecked) if unchecked else {}
        finished |= _matching(self._keys, stored)
        has_results = any(row.error is None for row in (stored | unchecked).values())
        if self._keys and not finished and has_results and self._is_recognisable:
            raise self._refusal("belongs to a different study: it has none of these scenarios", version)
        if not line.endswith(b"\n"):
            file.write(b"\n")
            file.flush()
        # Version 2 stored an unconverged row as a good one.
        return {
            index: row
            for index, row in finished.items()
            if self._keys[index] in stored or row.outputs.get("converged") is not False
        }

    def _check_header(self, found: object) -> int:
        """Return the file's version."""
        if not isinstance(found, dict) or found.get("format") != _FORMAT:
            raise ModelError(f"{self._path} exists and is not the checkpoint of a sweep. Choose another path.")
        if (version := found.get("version")) not in (2, _VERSION):
            raise self._refusal(f"has version {version}, but this Sojourn reads versions 2 and {_VERSION}")
        if found.get("study") != (fingerprint(self._study, 2) if version == 2 else self._digest):
            raise self._refusal(
                "belongs to a different study: the function, or data that it reads, has changed", version
            )
        return int(version)

    def _refusal(self, reason: str, version: int = _VERSION) -> ModelError:
        doubt = ", or Sojourn 0.1.0, which wrote it, recorded too little to tell" if version == 2 else ""
        return ModelError(
            f"the checkpoint {self._path} {reason}{doubt}. Choose another path, or delete it to start afresh."
        )


def _keys_of_version_2(scenarios: list[Scenario]) -> list[str]:
    digester = Digester(2)
    return _numbered(digester.digest([(name, scenario[name]) for name in sorted(scenario)]) for scenario in scenarios)


def _numbered(digests: Iterable[str]) -> list[str]:
    """Name each scenario by its inputs, so that others can be added, and by its turn among equal ones."""
    seen: Counter[str] = Counter()
    keys = []
    for digest in digests:
        keys.append(f"{digest}-{seen[digest]}")
        seen[digest] += 1
    return keys


def _matching(keys: list[str], rows: dict[str, Row]) -> dict[int, Row]:
    return {index: rows[key] for index, key in enumerate(keys) if key in rows}


def _line(record: dict[str, object]) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _parse(line: bytes) -> object:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
