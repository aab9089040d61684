"""A MARK input file, of histories or recovery matrices, as a table of ch, freq and group."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse
from offtake.tables.cells import Grid, Row, decode, read_bytes
from offtake.tables.ringing import from_recoveries
from offtake.tables.spec import Reshaped, TableSource

_COUNT = re.compile(r"[+-]?[0-9]{1,9}(\.0*)?")
_KINDS = dict.fromkeys(["live", "cjs"], "live")
_KINDS |= dict.fromkeys(["dead", "recovery", "brownie", "seber", "burnham", "both"], "live_dead")
_HARMLESS = ("proc title", "proc stop", "icovariates")
_NAME_THEM = (
    'name the groups, as in groups = ["Females", "Males"] or groups = ["All"]. Later columns are '
    "then skipped."
)

type _Record = tuple[int, list[str]]
"""A line number, and the words from there to the next semicolon."""


def _records(text: str, place: str) -> Iterator[_Record]:
    bare = re.sub(r"/\*.*?\*/", lambda m: " " + "\n" * m[0].count("\n"), text, flags=re.DOTALL)
    if (opened := bare.find("/*")) >= 0:
        line = bare.count("\n", 0, opened) + 1
        raise InputError(f"{place}, row {line}: a comment is never closed. End it with */.")
    line = 1
    # A file with no semicolon at all has a record on each line.
    for record in bare.split(";") if ";" in bare else bare.splitlines(keepends=True):
        if words := record.split():
            yield line + record.count("\n", 0, record.index(words[0])), words
        line += record.count("\n")


@dataclass
class _Preamble:
    """What the statements before the data say."""

    groups: int | None = None
    labels: dict[int, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def read(self, statement: str, where: str) -> None:
        lowered = statement.lower()
        if label := re.fullmatch(r"glabel\s*\(\s*([0-9]+)\s*\)\s*=\s*(.+)", statement, re.I):
            self.labels[int(label[1])] = label[2].strip("'\"")
        elif lowered.startswith("time interval"):
            if not all(re.fullmatch(r"1(\.0*)?", word) for word in statement.split()[2:]):
                raise InputError(f"{where}: unequal time intervals are not supported.")
        elif lowered.startswith("proc chmatrix"):
            keys = dict(re.findall(r"(\w+)\s*=\s*(\w+)", lowered))
            self.groups = int(keys["groups"]) if keys.get("groups", "").isdecimal() else None
            if (kind := keys.get("etype")) and kind not in _KINDS:
                raise InputError(
                    f"{where}: the data type '{kind}' is not supported. Live recaptures, dead "
                    "recoveries and Burnham's joint type are."
                )
            self.facts |= {"format": _KINDS[kind]} if kind else {}
        elif not lowered.startswith(_HARMLESS):
            raise InputError(f"{where}: '{statement[:40]}' is not supported. Give histories.")

    def names(self, count: int) -> list[str]:
        unnamed = "Group {}" if count > 1 else ""
        return [self.labels.get(n, unnamed.format(n)) for n in range(1, count + 1)]


def read_inp(path: Path, source: TableSource) -> Reshaped:
    place, preamble = path.name, _Preamble()
    records, matrices = list[_Record](), dict[int, list[_Record]]()
    current = records
    for line, words in _records(decode(read_bytes(path), place, source.encoding), place):
        statement = " ".join(words)
        if statement.lower().startswith("proc estimate"):
            preamble.notes.append(f"{place}: MARK's models, from row {line}, are not used.")
            break
        if matrix := re.fullmatch(r"recovery matrix(?: group ?= ?([0-9]+))?", statement, re.I):
            current = matrices.setdefault(int(matrix[1] or 1), [])
        elif re.match(r"[A-Za-z]{3,}(\W|$)", statement) and not _is_history(words):
            preamble.read(statement, f"{place}, row {line}")
        else:
            current.append((line, words))
    if bool(records) == bool(matrices):
        raise InputError(f"{place}: give histories, as in 1010 12; or recovery matrices. Not both.")
    if matrices:
        preamble.facts["format"] = "live_dead"
        cells = _recoveries(place, matrices, source.groups or preamble.names(max(matrices)))
    else:
        cells = _histories(place, records, source.groups, preamble)
    rows: list[Row] = [["ch", "freq", "group"]]
    lines = {}
    for line, row in cells:
        lines[len(rows)] = line
        rows.append(row)
    grid = Grid(dict(enumerate(rows)), place, lines=lines)
    return Reshaped(grid, tuple(preamble.notes), preamble.facts)


def _is_history(words: list[str]) -> bool:
    """Of sites' letters."""
    return words[0].isupper() and len(words) > 1 and bool(_COUNT.fullmatch(words[1]))


def _histories(
    place: str, records: list[_Record], named: list[str] | None, preamble: _Preamble
) -> Iterator[tuple[int, Row]]:
    widths = sorted(len(words) - 1 for _, words in records)
    width = max(widths[(len(widths) - 1) // 2], 1)
    refuse(
        f"{place}, row {line}: {len(words) - 1} numbers follow the history, and {width} do "
        "elsewhere. Give a count for each group, and end the record with a semicolon."
        for line, words in records
        if len(words) - 1 != width
    )
    labels = preamble.names(len(preamble.labels))
    if named and named != labels and sorted(named) == sorted(labels):
        raise InputError(f"{place}: its glabels have the groups in another order. Remove groups.")
    stated = preamble.groups or max(preamble.labels, default=0)
    groups = named or preamble.names(stated or width)
    if len(set(groups)) < len(groups) or len(groups) > width:
        raise InputError(f"{place}: it has {width} columns of counts. Name each group once.")
    refuse(
        f"{place}, row {line}: '{cell}' is not a count. If it is a covariate, {_NAME_THEM}"
        for line, words in records
        for cell in words[1 : len(groups) + 1]
        if not _COUNT.fullmatch(cell)
    )
    counts = np.array([words[1 : len(groups) + 1] for _, words in records], float)
    if width > len(groups):
        preamble.notes.append(
            f"{place}: the {width - len(groups)} columns after the groups are not used. "
            "Individual covariates are not supported."
        )
    elif width > 1 and not (named or stated):
        if _may_hold_covariates(counts, [words[0] for _, words in records]):
            raise InputError(
                f"{place}: which of its {width} columns of numbers are groups? Some look like "
                f"covariates, which would be counted as birds. Please {_NAME_THEM}"
            )
        preamble.notes.append(
            f"{place}: its {width} columns of numbers are read as groups. If not, {_NAME_THEM}"
        )
    for (line, words), own in zip(records, counts.tolist(), strict=True):
        yield from ((line, [words[0], n, group]) for group, n in zip(groups, own, strict=True) if n)


def _may_hold_covariates(counts: Array, histories: list[str]) -> bool:
    """A covariate needs a record for each bird, or at least histories that repeat."""
    if ((counts != 0).sum(axis=1) <= 1).all():
        return False
    one_bird_each = (np.abs(counts).cumsum(axis=1)[:, :-1] == 1).all(axis=0).any()
    lost = (counts < 0).any(axis=1).tolist()
    return bool(one_bird_each) or len(set(zip(histories, lost, strict=True))) < len(histories)


def _recoveries(
    place: str, matrices: dict[int, list[_Record]], groups: list[str]
) -> Iterator[tuple[int, Row]]:
    """Each has a row for each year of ringing, and then a row of the numbers ringed."""
    if min(matrices) < 1 or len(set(groups)) != max(matrices):
        raise InputError(f"{place}: it has {max(matrices)} groups. Name each group once.")
    for number, records in matrices.items():
        refuse(
            f"{place}, row {line}: '{word}' is not a number of birds. Correct it."
            for line, words in records
            for word in words
            if not _COUNT.fullmatch(word) or word.startswith("-")
        )
        rows = [(line, [int(float(word)) for word in words]) for line, words in records]
        if len(rows) < 2 or len(rows[-1][1]) != len(rows) - 1:
            raise InputError(
                f"{place}: recovery matrix {number} must end with the numbers ringed, one for "
                "each row above. End every row with a semicolon."
            )
        years = len(rows[0][1])
        for at, ((line, row), ringed) in enumerate(zip(rows, rows[-1][1], strict=False)):
            own = row[at:] if len(row) == years and not any(row[:at]) else row
            if len(own) != years - at or sum(own) > ringed:
                raise InputError(
                    f"{place}, row {line}: give {years - at} years of recoveries, which come to "
                    f"no more than the {ringed} ringed."
                )
            for history, birds in from_recoveries(at, ringed, dict(enumerate(own, at)), years):
                yield line, [history, birds, groups[number - 1]]
