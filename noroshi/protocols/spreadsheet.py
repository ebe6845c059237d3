"""CSV as Excel saves it, and CSV that it opens with its Japanese intact and no formula."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from noroshi.protocols.errors import BadInput
from noroshi.protocols.safexml import illegal_character
from noroshi.protocols.text import decode_text, narrow

MAX_CSV_BYTES = 16 * 2**20
MAX_CELL_CHARS = 500
HEADING_WITHIN = 10


def read_csv(
    data: bytes, columns: Mapping[str, Sequence[str]], required: int, max_rows: int
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row with its line number. `columns` has each one's other headings.

    With no row of headings, the columns are in the order given. The first `required` need values.
    """
    if len(data) > MAX_CSV_BYTES:
        raise BadInput(f"the file is larger than the limit of {MAX_CSV_BYTES} bytes")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise BadInput("this is a workbook; save it as CSV")
    known = {one.lower(): name for name, others in columns.items() for one in (name, *others)}
    order: list[str | None] = list(columns)
    lines = _lines(decode_text(data))
    top = list(itertools.islice(lines, HEADING_WITHIN))
    headings = [[known.get(narrow(cell).lower()) for cell in cells] for _, cells in top]
    at = max(range(len(top)), key=lambda at: len(set(headings[at]) - {None}), default=0)
    if top and len(set(headings[at]) - {None}) > (at > 0):  # titles may stand above the headings
        order, line, top = headings[at], top[at][0], top[at + 1 :]
        if missing := [name for name in list(columns)[:required] if name not in order]:
            raise BadInput(f"line {line}: there is no column {' or '.join(columns[missing[0]])}")
    for count, (line, cells) in enumerate(itertools.chain(top, lines)):
        if count >= max_rows:
            raise BadInput(f"the file has more than the limit of {max_rows} rows")
        row = dict.fromkeys(columns, "") | {
            name: cell for name, cell in zip(order, cells, strict=False) if name
        }
        for name in list(columns)[:required]:
            if not row[name]:
                raise BadInput(f"line {line}: {name} is empty")
        yield line, row


def whole(cell: str, digits: int = 0) -> str:
    """A number as it was typed, though Excel has dropped its leading zeros or added a point."""
    found = re.fullmatch(r"'?([0-9]+)(\.0+)?", narrow(cell))
    return found[1].zfill(digits) if found else narrow(cell)


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    top = text.splitlines()[:HEADING_WITHIN]
    reader = csv.reader(
        io.StringIO(text, newline=None),
        delimiter=max(",\t;", key=lambda mark: sum(mark in line for line in top)),
        skipinitialspace=True,
        strict=True,
    )
    try:
        for raw in reader:
            cells = [" ".join(cell.split()) for cell in raw]
            if any(len(cell) > MAX_CELL_CHARS for cell in cells):
                raise csv.Error(f"a cell is longer than the limit of {MAX_CELL_CHARS} characters")
            if found := illegal_character("".join(cells)):
                raise csv.Error(f"a cell holds the control character {found}")
            if any(cells) and not cells[0].startswith(("#", "sep=")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise BadInput(f"line {reader.line_num}: {error}") from None


def csv_bytes(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> bytes:
    """With `headings`, the start of a file. Without, more rows for one."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    if headings:
        writer.writerow(headings)
    writer.writerows([_inert(str(cell)) for cell in row] for row in rows)
    return (codecs.BOM_UTF8 if headings else b"") + text.getvalue().encode()


def _inert(cell: str) -> str:
    # Japanese Excel takes the full-width signs for formulas too.
    return "'" + cell if cell[:1] in ("\t", "\r") or narrow(cell)[:1] in tuple("=+-@−") else cell
