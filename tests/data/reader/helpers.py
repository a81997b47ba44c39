import io
import textwrap

import numpy as np
import openpyxl
import pandas as pd

from ucm_pymc.data.reader.read import read_series


def read(text, **options):
    return read_series(io.StringIO(textwrap.dedent(text).lstrip("\n")), **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    buffer.seek(0)
    return buffer


def check(frame, start, columns):
    """Assert the whole frame: its first period (which sets the frequency), names and values."""
    expected = pd.DataFrame({name: np.array(v, dtype=float) for name, v in columns.items()})
    expected.index = pd.period_range(pd.Period(start), periods=len(expected), name="time")
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)
