"""CSV that Excel opens with its Japanese intact, and in which no cell can be a formula."""

import codecs
import csv
import io
from collections.abc import Iterable, Sequence

from noroshi.protocols.text import narrow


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
