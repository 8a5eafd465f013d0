"""The folder of a report, in which only files that an earlier report wrote are replaced."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path

import sojourn as sj
from sojourn._base.files import replacing

_MANIFEST = ".sojourn-report"  # The SHA-256 of each file that was written to the folder, a line each.
_USUAL_NAMES = re.compile(r"report\.html|tables\.csv|figure\d+\.(csv|png)")
_FOOTER = re.compile(rb"<footer>Computed by Sojourn [^ ]+ Files: (.*)</footer></body></html>\n\Z")


class Folder:
    def __init__(self, out: str | os.PathLike[str], *, force: bool) -> None:
        """With `force`, any file may be replaced."""
        self.files: list[str] = []  # Those written so far.
        self._path = Path(out)
        if self._path.exists() and not self._path.is_dir():
            raise sj.ModelError(f"the report needs a folder, but {out} is a file")
        self._path.mkdir(parents=True, exist_ok=True)
        if not os.access(self._path, os.W_OK):
            raise sj.ModelError(f"the folder {out} cannot be written to")
        self._force = force
        if not (self._path / _MANIFEST).exists():
            self._adopt_earlier_report()
        for name in filter(_USUAL_NAMES.fullmatch, sorted(os.listdir(self._path))):
            self._check_replaceable(name)

    def write(self, name: str, content: bytes) -> None:
        self._check_replaceable(name)
        self._record(content)
        with replacing(self._path / name) as file:
            file.write(content)
        self.files.append(name)

    def _record(self, content: bytes) -> None:
        with open(self._path / _MANIFEST, "a", encoding="ascii") as file:
            print(hashlib.sha256(content).hexdigest(), file=file)

    def _check_replaceable(self, name: str) -> None:
        path, manifest = self._path / name, self._path / _MANIFEST
        if self._force or not path.is_file() or not (content := path.read_bytes()):
            return
        if not manifest.exists() or hashlib.sha256(content).hexdigest().encode() not in manifest.read_bytes():
            raise sj.ModelError(
                f"{path} exists, and is not as Sojourn wrote it. Name another folder, or replace it with --force "
                "(in Python, force=True)."
            )

    def _adopt_earlier_report(self) -> None:
        """A report from release 0.1.0, or one copied without its manifest, names its files in its footer."""
        page = self._path / "report.html"
        if page.is_file() and (footer := _FOOTER.search(page.read_bytes())):
            for name in [page.name, *map(bytes.decode, re.findall(rb'href="([\w.]+)"', footer[1]))]:
                if (self._path / name).is_file():
                    self._record((self._path / name).read_bytes())
