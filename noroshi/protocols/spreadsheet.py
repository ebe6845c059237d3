"""CSV as Excel saves it, and CSV that it opens with its Japanese intact and no formula."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence

from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text, narrow

MAX_CSV_BYTES = 16 * 2**20
MAX_CELL_CHARS = 500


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
    for count, (line, cells) in enumerate(_lines(decode_text(data))):
        named = [known.get(narrow(cell).lower()) for cell in cells]
        if count == 0 and any(named):
            if missing := [name for name in list(columns)[:required] if name not in named]:
                raise BadInput(
                    f"line {line}: there is no column {' or '.join(columns[missing[0]])}"
                )
            order = named
            continue
        if count > max_rows:
            raise BadInput(f"the file has more than the limit of {max_rows} rows")
        row = dict.fromkeys(columns, "") | {
            name: cell for name, cell in zip(order, cells, strict=False) if name
        }
        for name in list(columns)[:required]:
            if not row[name]:
                raise BadInput(f"line {line}: {name} is empty")
        yield line, row


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    first = text.lstrip().partition("\n")[0]
    reader = csv.reader(
        io.StringIO(text, newline=None),
        delimiter=max(",\t;", key=first.count),
        skipinitialspace=True,
        strict=True,
    )
    try:
        for raw in reader:
            cells = [" ".join(cell.split()) for cell in raw]
            if any(len(cell) > MAX_CELL_CHARS or not cell.isprintable() for cell in cells):
                raise csv.Error(f"a cell is not text of at most {MAX_CELL_CHARS} characters")
            if any(cells) and not cells[0].startswith("#"):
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
