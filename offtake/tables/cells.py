"""A file as a grid of cells, whatever its encoding, delimiter or workbook format."""

import codecs
import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from offtake.errors import InputError, suggest

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_SHEET_CELLS = 20_000_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\xa0-\xbf]")
"""Another script's code page, or damaged UTF-8. Windows-1252 would turn either to nonsense."""
_TOP = 50
"""How many rows are searched for a header."""

type Row = list[object]


@dataclass(frozen=True)
class Grid:
    rows: dict[int, Row]
    """By the row number that an editor or spreadsheet shows."""
    place: str
    delimiter: str | None = None
    lines: dict[int, int] = field(default_factory=dict)
    """The line that each row came from, where one line gives several rows."""

    def top(self) -> list[tuple[int, Row]]:
        return [pair for pair, _ in zip(self.rows.items(), range(_TOP), strict=False)]


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Name the file itself.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. "
                "Save only the table that the assessment needs."
            )
        return path.read_bytes()
    except FileNotFoundError:
        siblings = sorted(p.name for p in path.parent.glob("*") if p.is_file())
        hint = suggest(path.name, siblings[:20]) if siblings else "Check the folder's name."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: it cannot be read ({error}). Check that it opens.") from None


def decode(raw: bytes, place: str, encoding: str | None = None) -> str:
    """Text by its byte-order mark, or else as UTF-8, or else as Windows-1252."""
    if encoding:
        choices = [encoding]
    elif raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        choices = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        choices = ["utf-16"]
    elif b"\0" in raw[:2]:
        choices = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        choices = ["utf-8", "cp1252"]
    for choice in choices:
        try:
            text = raw.decode(choice).lstrip("\ufeff").rstrip("\x1a\0")
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text and (encoding or choice != "cp1252" or not _NOT_WESTERN.search(raw)):
            return re.sub(r"\r\r?\n?", "\n", text)
    raise InputError(
        f"{place}: this is not text in {' or '.join(choices)}. Save it as UTF-8, "
        'or name its encoding, as in encoding = "cp1250".'
    )


def read_grid(
    path: Path, sheet: str | None, encoding: str | None, score: Callable[[Row], int]
) -> Grid:
    """Read a file. `score` says how much a row looks like the header, to pick the delimiter."""
    raw = read_bytes(path)
    if raw.startswith(_WORKBOOK_MARKS):
        return _read_workbook(raw, path.name, sheet, score)
    if sheet is not None:
        raise InputError(f"{path.name}: only a workbook has sheets. Remove sheet = '{sheet}'.")
    text = decode(raw, path.name, encoding)
    grids = [_split(text, path.name, delimiter) for delimiter in ",;\t| "]
    return max(grids, key=lambda grid: _best(grid, score))


def frame_grid(frame: pd.DataFrame, place: str) -> Grid:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid(dict(enumerate([list(frame.columns), *cells])), place)


def _best(grid: Grid, score: Callable[[Row], int]) -> int:
    return max((score(row) for _, row in grid.top()), default=0)


def _split(text: str, place: str, delimiter: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: dict[int, Row] = {}
    try:
        start = 1
        for row in reader:
            rows[start], start = list(row), reader.line_num + 1
    except csv.Error:
        raise InputError(f"{place}, row {start}: a quote is never closed. Close it.") from None
    return Grid(rows, place, delimiter)


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name}: the workbook unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Save the one sheet as CSV."
        )
    # A sheet is read as a full rectangle, so one stray cell far away would fill the memory.
    for sheet in (path for path in archive.namelist() if "worksheets/" in path):
        cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]+)([0-9]+)"[^>]*(?<!/)>', archive.read(sheet))
        letters = max((column for column, _ in cells), key=lambda c: (len(c), c), default=b"")
        width = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
        if width * (height := max((int(row) for _, row in cells), default=0)) > MAX_SHEET_CELLS:
            raise InputError(
                f"{name}: a sheet reaches to cell {letters.decode()}{height}. Clear the stray "
                "cells, or save the one sheet as CSV."
            )


def _read_workbook(raw: bytes, name: str, sheet: str | None, score: Callable[[Row], int]) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(raw)), name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name}: no sheet is '{sheet}'. {suggest(sheet, book.sheet_names)}")
        grids = {}
        for title in [sheet] if sheet is not None else book.sheet_names:
            cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            rows: dict[int, Row] = {i: list(row) for i, row in enumerate(cells, start=1)}
            grids[title] = Grid(rows, f"{name}, sheet '{title}'")
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        RuntimeError,
        EOFError,
    ) as error:
        raise InputError(
            f"{name}: the workbook cannot be opened ({error}). Save it again, with no password."
        ) from None
    scores = {title: _best(grid, score) for title, grid in grids.items()}
    likely = [title for title in grids if scores[title] == max(scores.values())]
    if len(likely) != 1:
        raise InputError(
            f"{name}: the table could be on any of the sheets {', '.join(likely)}. "
            'Name one, as in sheet = "Data".'
        )
    return grids[likely[0]]
