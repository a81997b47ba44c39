"""Decode delimited text and open workbooks."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ucm_pymc.data.reader.labels import read_label
from ucm_pymc.data.reader.numbers import read_bracketed, read_number
from ucm_pymc.data.reader.sheets import Options, Sheet, make_sheet
from ucm_pymc.data.reader.sources import check_cells

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = (
    (r"<[!?A-Za-z][^\n]*>", "a web page or XML"),
    (r'\{\s*"[^"]*"\s*:|\[\s*[\[{]', "JSON"),
    (r"%PDF", "a PDF document"),
    (r'(?:CHARSET|AXIS-VERSION)="', "a PC-Axis file"),
)


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be assumed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None:
        even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
        if abs(even - odd) > min(len(content), 2000) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        if encoding is None:
            return content.decode("cp1252", errors="replace"), True
        raise ValueError(
            f"Byte {error.start} of the file is not valid {encoding}: the file is damaged or has "
            "another encoding, such as encoding='cp1252'."
        ) from None


def likely_encoding(content: bytes) -> str:
    """Return an East Asian code page under which the text has words for periods, or else ""."""
    for encoding in ("gbk", "cp932", "cp949", "big5"):
        text = content[:200_000].decode(encoding, errors="replace")
        if text.count("\ufffd") <= 1 and re.search(
            "[0-9] ?[年月년월]|年[度份]|季度|四半期|분기|시점", text
        ):
            return encoding
    return ""


def text_sheet(name: str, text: str, options: Options) -> Sheet:
    """Split delimited text into a sheet, finding the separator."""
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    start = text[:2000].lstrip()
    for pattern, kind in _FOREIGN:
        if re.match(pattern, start):
            raise ValueError(f"The file is {kind}, not a table. Save the data as CSV or xlsx.")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise ValueError("The file is binary, and is neither a workbook nor gzip or zip.")
    if all(re.fullmatch(r'"(?:[^"]|"")*+"|', line) for line in text.split("\n", 200)[:200]):
        # A spreadsheet that took each line for one cell saves it in quotes.
        text = "\n".join(",".join(row) for row in _rows(text, ",", strict=False))
    separator = _separator(text)
    # Counting first refuses a huge table before any of it is built.
    check_cells(max(text.count("\n"), text.count(separator) if separator != " " else 0))
    try:
        return make_sheet(name, _rows(text, separator), options, separator)
    except csv.Error as error:
        if "end of data" in str(error):
            raise ValueError(
                "A quotation mark is never closed: the file is damaged or cut short."
            ) from None
    try:
        return make_sheet(name, _rows(text, separator, strict=False), options, separator)
    except csv.Error as error:
        raise ValueError(f"The file is not a table of delimited text ({error}).") from None


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[list[str]]:
    lines: Iterator[str] = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    if strict:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    # Line by line, so that a stray quotation mark cannot swallow the rows after it.
    return (
        next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True))
        for line in lines
    )


def _separator(text: str) -> str:
    """Choose the separator that leaves the most characters in cells that are numbers or periods."""
    if found := re.match(r'"?sep=([^\n])"?\n', text, re.IGNORECASE):
        return found[1]
    lines, size = [], 0
    for line in re.finditer(r"(?m)^[^\n]{0,2000}", text):
        lines.append(line[0])
        if (size := size + len(line[0]) + 1) > 200_000:
            break
    sample = "\n".join(lines[:40] + lines[40:][-40:])
    scores, shapes = {}, {}
    for separator in "\t;|, ":
        rows = [row for row in islice(_rows(sample, separator, False), 80) if len(row) > 1]
        sizes = [sum(map(_weight, row)) for row in rows]
        scores[separator] = sum(sizes)
        shapes[separator] = Counter(len(r) for r, size in zip(rows, sizes, strict=True) if size)
    best = max("\t;|,", key=scores.__getitem__)
    # Spaces also occur in titles and inside cells, so they must explain much more.
    even = max(shapes[" "].values(), default=0) > 0.8 * shapes[" "].total()
    return " " if scores[" "] > (1.25 if even else 5) * scores[best] else best


def _weight(cell: str) -> int:
    text = " ".join(cell.split())
    if "\t" in cell.strip() or not (read_number(text) or read_bracketed(text) or read_label(text)):
        return 0
    label = read_label(text)
    # Periods in words ignore punctuation, so "1991,Q1" would pass for one cell.
    return 0 if label and re.search("[;|]", text) else len(text.replace(" ", ""))


def workbook_sheets(
    content: bytes, wanted: str | None, options: Options
) -> tuple[list[Sheet], list[str]]:
    """Return the visible sheets, or the wanted one, and the names of all."""
    import python_calamine as calamine

    sheets, total = [], 0
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in book.sheets_metadata:
            visible = about.visible == calamine.SheetVisibleEnum.Visible
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            if about.name == wanted or (wanted is None and visible):
                sheet = book.get_sheet_by_name(about.name)
                height, width = sheet.end or (0, 0)
                total += (height + 1) * (width + 1)
                check_cells(total)
                # As dictionary keys True and 1.0 are the same cell.
                rows = (
                    [str(cell) if isinstance(cell, bool) else cell for cell in row]
                    for row in sheet.to_python(skip_empty_area=False)
                )
                sheets.append(make_sheet(about.name, rows, options))
    except calamine.PasswordError:
        raise ValueError("The workbook is protected by a password. Save it without.") from None
    except BaseException as error:
        # On some damage the reader panics, with an exception that cannot be imported.
        panic = type(error).__name__ == "PanicException"
        if not (panic or isinstance(error, calamine.CalamineError)):
            raise
        raise ValueError(f"The workbook is damaged or of an unknown kind ({error}).") from None
    return sheets, book.sheet_names
