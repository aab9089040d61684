"""The encounter histories of a program MARK input file, as a table of ch, freq and group."""

import re
from collections.abc import Iterator
from pathlib import Path

from offtake.errors import InputError, refuse
from offtake.tables.cells import Grid, Row, decode, read_bytes
from offtake.tables.spec import TableSource

_COUNT = re.compile(r"[+-]?[0-9]{1,9}(\.0*)?")


def _records(text: str, place: str) -> Iterator[tuple[int, list[str]]]:
    """The line and words of each record. One ends at a semicolon, and may run over lines."""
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


def read_inp(path: Path, source: TableSource) -> tuple[Grid, list[str]]:
    place = path.name
    records = list(_records(decode(read_bytes(path), place, source.encoding), place))
    if not records:
        raise InputError(f"{place}: the file has no histories. Add them, as in 1010 12;")
    widths = sorted(len(words) - 1 for _, words in records)
    width = max(widths[(len(widths) - 1) // 2], 1)
    groups = source.groups or [f"Group {n + 1}" if width > 1 else "" for n in range(width)]
    if len(set(groups)) < len(groups) or len(groups) > width:
        raise InputError(f"{place}: it has {width} columns of counts. Name each group once.")

    rows: list[Row] = [["ch", "freq", "group"]]
    lines, problems = {}, []
    for line, (history, *cells) in records:
        if len(cells) != width:
            problems.append(
                f"{place}, row {line}: {len(cells)} numbers follow the history, and {width} do "
                "elsewhere. Give a count for each group, and end the record with a semicolon."
            )
            continue
        for group, cell in zip(groups, cells, strict=False):
            if not _COUNT.fullmatch(cell):
                problems.append(
                    f"{place}, row {line}: '{cell}' is not a count. If it is a covariate, name "
                    'the groups, as in groups = ["Females", "Males"], and it will be skipped.'
                )
            elif float(cell):
                lines[len(rows)] = line
                rows.append([history, float(cell), group])
    refuse(problems)
    notes = []
    if width > len(groups):
        notes.append(f"{place}: the {width - len(groups)} columns after the groups are not used.")
    elif width > 1 and not source.groups:
        notes.append(
            f"{place}: its {width} columns of numbers are read as groups. To name them, or to "
            'skip covariates, give groups = ["Females", "Males"].'
        )
    return Grid(dict(enumerate(rows)), place, lines=lines), notes
