"""Writing a table of results that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import hashlib
import io
import re
import sys
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from sojourn._base.errors import ModelError
from sojourn._base.files import replacing
from sojourn._base.system import read_mark, set_mark
from sojourn._studies.rows import ERROR_COLUMN

# Where a spreadsheet may see a cell begin, whichever separator its language makes it split a line at.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XLSX_ESCAPE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{4}_)")
_ERROR = re.compile(r"(\w+: .*|_?[A-Z]\w*|a worker process .*|the connection .*)?", re.DOTALL)
_SHEET = "results"


def write_results(path: Path, columns: list[str], records: list[dict[str, Any]]) -> None:
    """Write xlsx if the suffix says so, and otherwise CSV. The file appears whole or not at all."""
    rows: list[list[Any]] = [columns, *([record.get(name) for name in columns] for record in records)]
    content = _workbook(rows) if _is_workbook(path) else _text([list(map(_csv_cell, row)) for row in rows])
    with replacing(path) as file:
        file.write(content)
        set_mark(file, hashlib.sha256(content).digest())


def check_replaceable(path: Path, inputs: list[str]) -> None:
    """Refuse a file that has any content, unless it is just as a sweep wrote it.

    One that has no mark, as after a copy, must look like the results of a sweep over some of these inputs.
    """
    if not path.is_file() or not path.stat().st_size:
        return
    mark = read_mark(path)
    is_ours = _looks_like_results(path, inputs) if mark is None else mark == hashlib.sha256(path.read_bytes()).digest()
    if not is_ours:
        raise ModelError(
            f"{path} exists, and is not as a sweep wrote it. Name another file, or replace it with --force."
        )


def _looks_like_results(path: Path, inputs: list[str]) -> bool:
    try:
        header, *rows = _rows_as_written(path)
        errors = [row[-1] or "" for row in rows if len(row) >= len(header)]
        return header[0] in inputs and header[-1] == ERROR_COLUMN and all(map(_ERROR.fullmatch, errors))
    except Exception:  # Another program's file can raise almost anything.
        return False


def _rows_as_written(path: Path) -> list[Any]:
    """Return the rows of a file, or none if it shows that another program saved it."""
    if _is_workbook(path):
        import openpyxl

        with closing(openpyxl.load_workbook(path, read_only=True)) as book:
            is_untouched = book.sheetnames == [_SHEET] and not book.properties.lastModifiedBy
            return list(book[_SHEET].values) if is_untouched else []
    content = path.read_bytes()
    limit = csv.field_size_limit(max(len(content), csv.field_size_limit()))
    try:
        rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))
    finally:
        csv.field_size_limit(limit)
    return rows if _text(rows) == content else []


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _csv_cell(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA_START.sub(r"\1'", _NOT_IN_XML.sub(" ", str(value)))


def _text(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8.


def _workbook(rows: list[list[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.rich_text import CellRichText

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(_SHEET)

    def cell(value: object) -> object:
        if value is None or isinstance(value, bool):
            return value
        # xlsx spells a character that XML forbids as _xHHHH_. Text that merely looks so is split into two runs.
        runs = [_NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", run) for run in _XLSX_ESCAPE.split(str(value))]
        made = WriteOnlyCell(sheet, CellRichText(runs) if len(runs) > 1 else runs[0])
        # Left to itself, openpyxl would see formulas in text and cut numbers to 16 digits. A workbook has no infinity.
        made.data_type = "n" if isinstance(value, int | float) and abs(value) <= sys.float_info.max else "s"
        return made

    for row in rows:
        sheet.append(list(map(cell, row)))
    saved, content = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():  # XML readers turn a bare carriage return into a line feed.
            part = source.read(name)
            archive.writestr(name, part.replace(b"\r", b"&#13;") if "worksheets/" in name else part)
    return content.getvalue()
