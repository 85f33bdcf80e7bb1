"""A table of numbers under a header, as people and spreadsheets save it.

Whatever could be read in two ways is refused, with its line.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.settings.encodings import UNDECODED, decoded

_MOST_BYTES = 2**29
_DELIMITERS = "\t;|, "  # by preference, since a comma may also be part of a number
_SAMPLED, _LINES_SAMPLED = 2**20, 200  # characters, and lines
_PLAIN_ID = re.compile(r"[A-Za-z_][\w.]*", re.ASCII)
_COMMENT = re.compile(r"#+ |#$")  # unlike a spreadsheet's #N/A, or its ##### for a narrow column
_LEADING_COMMENTS = re.compile(
    r"(?:\s*#.*\n)*?\s*(?P<mark>#+)(?!#)(?=.*?[^\W\d])(?=.*+\n\s*+[+-]?[.,]?\d)"
)
_NO_ROW = re.compile(r'\n(?=[\t ,;|"]*(?:\n|#+ |\Z))')
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?%?", re.ASCII)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_IN_NUMBERS = re.compile(r"[^0-9eE+\-.\n]")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ",."}
_MISSING = re.compile(
    r"[-+]?(n/?a|nan|inf|null|none|true|false|#.*|\W*|\d.*|.*\d[.,]\d.*)", re.IGNORECASE
)
_NO_VALUE = re.compile(r"|#?n/?a|nan|null|none", re.IGNORECASE)
_SEPARATOR_HINT = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)


class _Row(NamedTuple):
    """One that is not empty."""

    line: int
    cells: list[str]


def read_columns(
    path: str, most_values: int
) -> tuple[tuple[str, ...], NDArray[np.float64], tuple[str, ...]]:
    """The ids, the values by [row, id], and notices."""
    text = _with_plain_header(_read_text(path))
    try:
        _check_size(text, most_values)
        if plain := _read_plain(text):
            return *plain, ()
        delimiter = _delimiter(text)
        rows = _rows(text, delimiter)
        start = _header_position(rows)
        header, body = rows[start], rows[start + 1 :]
        notices = [f"What stands above the header in {path} is read as a title."] * bool(start)
        columns = _columns(header, body, delimiter, notices)
        if len(columns) * len(body) > most_values:
            raise _too_large(most_values)
        if comments := _comments_below(text, header.line):
            notices.append(f"In {path}, these lines begin with # and are left out: {comments}.")
        if len(columns) == 1 and body[-1].line - body[0].line >= len(body):
            notices.append(f"Empty rows in {path} are left out, and may have been missing values.")
        mark = _decimal_mark(columns, body, delimiter)
        numbers = [_numbers(id, cells, body, mark) for id, cells in columns.items()]
    except csv.Error as error:
        raise ValueError(f"{path}: not a table ({error}); save it as CSV") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return tuple(columns), np.column_stack(numbers), tuple(notices)


class Sheet:
    """A table that may hold labels and gaps. Its header is told by an id that it must have."""

    def __init__(self, path: str, key: str, is_key: Callable[[str], object]) -> None:
        self._path = path
        text = _with_plain_header(_read_text(path))
        try:
            self._delimiter, line = _keyed_header(text, key, is_key)
            rows = _rows(text, self._delimiter)
            start = [row.line for row in rows].index(line)
            self._body = rows[start + 1 :]
            self.notices = [f"What stands above the header in {path} is read as a title."][:start]
            self.columns = _columns(rows[start], self._body, self._delimiter, self.notices)
        except csv.Error as error:
            raise ValueError(f"{path}: not a table ({error}); save it as CSV") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if comments := _comments_below(text, line):
            self.notices.append(
                f"In {path}, these lines begin with # and are left out: {comments}."
            )
        self.lines = [row.line for row in self._body]

    def numbers(self, ids: Iterable[str]) -> dict[str, NDArray[np.float64]]:
        """NaN stands for an empty cell, or for a word such as NA."""
        columns, found = {id: self.columns[id] for id in ids}, {}
        try:
            mark = _decimal_mark(columns, self._body, self._delimiter)
            for id, cells in columns.items():
                given = [i for i, cell in enumerate(cells) if not _NO_VALUE.fullmatch(cell)]
                found[id] = np.full(len(cells), np.nan)
                found[id][given] = _numbers(
                    id, tuple(cells[i] for i in given), [self._body[i] for i in given], mark
                )
        except ValueError as error:
            message = str(error).replace("give a number in each row", "give one, or leave it empty")
            raise ValueError(f"{self._path}: {message}") from None
        return found


def _keyed_header(text: str, key: str, is_key: Callable[[str], object]) -> tuple[str, int]:
    """The delimiter, and the line of the first row that has the key and is followed by a number."""
    hint = _SEPARATOR_HINT.match(text)
    sample = "\n".join(text[:_SAMPLED].split("\n")[:_LINES_SAMPLED])
    is_named = False
    for delimiter in hint[1] if hint else _DELIMITERS:
        rows = _rows(sample, delimiter)
        for position, row in enumerate(rows):
            if len(row.cells) > 1 and any(map(is_key, row.cells)):
                is_named = True
                below = rows[position + 1 : position + 2]
                if below and any(map(_NUMERIC.fullmatch, below[0].cells)):
                    return delimiter, row.line
    if is_named:
        raise ValueError("no row of numbers follows the header; remove any row of units or notes")
    raise ValueError(f"it needs a header with the column {key}, and the others beside it")


def _read_text(path: str) -> str:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = b"".join(islice(iter(lambda: file.read(2**20), b""), _MOST_BYTES // 2**20 + 1))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path} is over the limit of {_MOST_BYTES // 2**20} MiB; split the table")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save the sheet as CSV")
    if "\0" in (text := decoded(data)):
        raise ValueError(f"{path} is not text; save the table as CSV")
    return text.replace("−", "-")


def _with_plain_header(text: str) -> str:
    """NumPy writes the header as a comment, just above the numbers."""
    if found := _LEADING_COMMENTS.match(text, 0, _SAMPLED):
        return text[: found.start("mark")] + text[found.end() :].lstrip(" ")
    return text


def _sample(text: str) -> str:
    return "\n".join(text[:_SAMPLED].lstrip("\n").split("\n")[:_LINES_SAMPLED])


def _check_size(text: str, most_values: int) -> None:
    """From the header and a count of the lines, since reading them all takes long."""
    if len(text) < most_values:
        return
    rows = _rows(_sample(text), _delimiter(text))
    if not _first_numbers(rows):
        return
    start = _header_position(rows)
    width, lines = sum(map(bool, rows[start].cells)), text.count("\n") - start
    if width * lines > most_values:
        above = len(_NO_ROW.findall("\n" + text))
        if width * (lines - above - bool(_SEPARATOR_HINT.match(text))) > most_values:
            raise _too_large(most_values)


def _too_large(most_values: int) -> ValueError:
    return ValueError(f"it is over the limit of {most_values:,} values; split the table")


def _comments_below(text: str, line: int) -> str:
    if "#" not in text:
        return ""
    lines = enumerate(text.split("\n")[line:], line + 1)
    found = [str(n) for n, written in lines if _COMMENT.match(written.strip(' \t"'))]
    return ", ".join(found[:5]) + " and more" * (len(found) > 5)


def _read_plain(text: str) -> tuple[tuple[str, ...], NDArray[np.float64]] | None:
    """Ten times as fast, for a table with nothing but ids, commas and finite numbers in it."""
    header, _, body = text.rstrip("\n").partition("\n")
    ids = tuple(header.split(","))
    if len(set(ids)) < len(ids) or not all(map(_PLAIN_ID.fullmatch, ids)):
        return None
    if not body or body.encode().translate(None, b"0123456789eE+-.,\n") or "\n\n" in body:
        return None
    try:
        rows = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2)
    except ValueError:
        return None
    return (ids, rows) if rows.shape[1] == len(ids) and np.isfinite(rows).all() else None


def _rows(text: str, delimiter: str) -> list[_Row]:
    if hint := _SEPARATOR_HINT.match(text):
        text = "\n" * hint[0].count("\n") + text[hint.end() :]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for written in reader:
        cells = list(map(str.strip, written))
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (
            _COMMENT.match(cells[0]) and (cells[0] != "#" or _is_prose(cells, delimiter))
        ):
            rows.append(_Row(reader.line_num, cells))
    return rows


def _is_prose(cells: list[str], delimiter: str) -> bool:
    """Rather than a row whose first number did not fit its column."""
    return len(cells) == 1 or delimiter == " "


def _delimiter(text: str) -> str:
    """The one that cuts the header, and most rows into as many cells."""
    if hint := _SEPARATOR_HINT.match(text):
        return hint[1]
    sample = _sample(text)
    scores: Counter[str] = Counter()
    for delimiter in filter(sample.__contains__, _DELIMITERS):
        rows = _rows(sample, delimiter)
        if start := _first_numbers(rows):
            width = len(rows[start - 1].cells)
            cut = [row for row in rows[start:] if len(row.cells) > 1]
            if width > 1 and (cut or delimiter != " "):
                scores[delimiter] = 1 + sum(len(row.cells) == width for row in cut)
    if scores:
        return scores.most_common(1)[0][0]
    # One column, perhaps with empty ones beside it. A bare comma in it is a decimal comma.
    trailing = re.search(r"([\t;,])$", sample, re.MULTILINE)
    return trailing[1] if trailing else ";"


def _first_numbers(rows: list[_Row]) -> int | None:
    """The position of the first row that holds at least as many numbers as words."""
    for position, row in enumerate(rows):
        cells = list(filter(None, row.cells))
        if 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= len(cells):
            return position
    return None


def _header_position(rows: list[_Row]) -> int:
    """A title is narrower than the header. Over one column, it is told by its words."""
    first = _first_numbers(rows)
    if first is None:
        raise ValueError("it has no row of numbers; write the ids, and the rows below")
    if first == 0:
        raise ValueError(f"line {rows[0].line} has numbers; put a header of the model's ids first")
    widths = [sum(map(bool, row.cells)) for row in rows[:first]]
    position = widths.index(max(widths))
    while position < first - 1 and _is_title(rows[position], rows[position + 1], widths[position]):
        position += 1
    return position


def _is_title(row: _Row, following: _Row, width: int) -> bool:
    """Rather than a header over a row of missing values, which must not be lost unseen."""
    is_missing = all(_MISSING.fullmatch(cell) for cell in following.cells)
    return not is_missing and (width == 1 or any(" " in cell for cell in row.cells))


def _columns(
    header: _Row, body: list[_Row], delimiter: str, notices: list[str]
) -> dict[str, tuple[str, ...]]:
    width = len(header.cells)
    for line, cells in body:
        if len(cells) > width:
            hint = "; a decimal comma needs semicolons between cells" * (delimiter == ",")
            raise ValueError(f"line {line} has {len(cells)} cells, under {width} ids{hint}")
        cells += [""] * (width - len(cells))
    columns = {}
    by_column = zip(*(row.cells for row in body), strict=True)
    for position, (id, column) in enumerate(zip(header.cells, by_column, strict=True)):
        if UNDECODED in id:
            raise ValueError(f"line {header.line}: '{id}' is in a legacy encoding; save as UTF-8")
        if id in columns:
            raise ValueError(f"line {header.line}: {id} heads two columns; keep one")
        if id:
            columns[id] = column
        elif any(column) and position:
            raise ValueError(f"line {header.line}: column {position + 1} has no id; give it one")
        elif any(column):  # as pandas and R write them
            notices.append("The table's first column has no id, and is read as labels of the rows.")
    return columns


def _decimal_mark(columns: dict[str, tuple[str, ...]], body: list[_Row], delimiter: str) -> str:
    """1,000 and 1.000 are understood only where the rest of the file tells what the mark is."""
    everything = "".join(chain.from_iterable(columns.values()))
    if "," not in everything and (delimiter != ";" or len(columns) == 1):
        return "."
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for column in columns.values():
        for row, cell in zip(body, column, strict=True):
            for mark in filter(cell.__contains__, ",."):
                if _NUMERIC.fullmatch(cell) and mark not in certain:
                    is_doubtful = _GROUPED[mark].fullmatch(cell)
                    place = f"'{cell}' in line {row.line}"
                    if cell.count(",") + cell.count(".") > 1:
                        raise ValueError(f"{place} has a thousands separator; leave it out")
                    (doubtful if is_doubtful else certain).setdefault(mark, place)
    if len(found := doubtful | certain) > 1:
        raise ValueError(
            f"{found[',']} has a comma and {found['.']} has a point; write one decimal mark, and "
            "no thousands separator"
        )
    if doubtful and not certain:
        raise ValueError(
            f"{next(iter(doubtful.values()))} may have a decimal mark or a thousands separator; "
            "save the table with commas between cells, decimal points and no thousands separator"
        )
    return next(iter(certain), ".")


def _numbers(id: str, cells: tuple[str, ...], body: list[_Row], mark: str) -> NDArray[np.float64]:
    written = cells if mark == "." else [cell.replace(mark, ".") for cell in cells]
    if not _NOT_IN_NUMBERS.search("".join(written)):  # float() takes more than numbers
        try:
            if np.isfinite(numbers := np.array(list(map(float, written)))).all():
                return numbers
        except ValueError:
            pass
    if not any(map(_NUMERIC.fullmatch, cells)):
        raise ValueError(f"the column {id} has no numbers; fill it in, or remove it")
    for row, cell, text in zip(body, cells, written, strict=True):
        if not _NUMBER.fullmatch(text) or not np.isfinite(float(text)):
            found = f"'{cell[:40]}', which is not a plain finite number" if cell else "no value"
            raise ValueError(f"line {row.line}: {id} has {found}; give a number in each row")
    raise AssertionError("a cell was not a number")
