import contextlib
import gzip
import io
import zipfile

import openpyxl
import pytest

from tests.data.reader.helpers import check, workbook
from ucm_pymc.data.reader import sources
from ucm_pymc.data.reader.read import read_series

TEXT = "år;Løn\r\n2001;1,5\r\n2002;2,5\r\n"
EXPECTED = ("2001", {"Løn": [1.5, 2.5]})


def from_bytes(content, **options):
    return read_series(io.BytesIO(content), **options)


def archive(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode(encoding):
    check(from_bytes(TEXT.encode(encoding)), *EXPECTED)


def test_an_assumed_code_page_is_reported():
    with pytest.warns(UserWarning, match="encoding="):
        check(from_bytes(TEXT.encode("cp1252")), *EXPECTED)
    check(from_bytes(TEXT.encode("cp850"), encoding="cp850"), *EXPECTED)


def test_content_decides_and_not_the_suffix(tmp_path):
    path = tmp_path / "table.xls"
    path.write_bytes(gzip.compress(TEXT.encode()))
    check(read_series(path), *EXPECTED)
    check(read_series(str(path)), *EXPECTED)


def test_zip_with_notes():
    content = archive(
        {"notes.csv": "area,census,size\nDK,2011,5\nSE,2012,9\nNO,2011,5\n", "data.csv": TEXT}
    )
    check(from_bytes(content), *EXPECTED)
    check(from_bytes(content, sheet="data.csv"), *EXPECTED)


def test_hidden_sheets_are_read_only_by_name():
    rows = [["year", "gdp"], [2001, 1], [2002, 2]]
    book = openpyxl.load_workbook(workbook(shown=rows, old=[["year", "draft"], *rows[1:]]))
    book["old"].sheet_state = "hidden"
    book.save(buffer := io.BytesIO())
    assert list(from_bytes(buffer.getvalue())) == ["gdp"]
    assert list(from_bytes(buffer.getvalue(), sheet="old")) == ["draft"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "empty"),
        (b"<!DOCTYPE html><html>2001,1", "web page"),
        (b'{"2001": 1, "2002": 2}', "JSON"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (archive({"a.csv": TEXT})[:-30], "cut short"),
        (archive({"a.pdf": "x"}), "no CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
        (b'"2001","15"\n"2002","16"\n"2003","1', "never closed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_content(content, message):
    with pytest.raises(ValueError, match=message):
        from_bytes(content)


@pytest.mark.parametrize(
    "option", [{"frequency": "X"}, {"decimal": ";"}, {"layout": "up"}, {"encoding": "none"}]
)
def test_unknown_option_values(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}="):
        from_bytes(TEXT.encode(), **option)


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.csv"):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(OSError, match="folder"):
        read_series(tmp_path)
    with pytest.raises(ValueError, match="Only http and https"):
        read_series((tmp_path / "table.csv").as_uri())


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: archive({"a.csv": data})])
def test_size_limit_counts_unpacked_bytes(monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="limit"):
        from_bytes(pack(TEXT.encode() * 500))


def test_a_far_off_cell_is_refused_before_the_sheet_is_built():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD2000"] = 1, 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(ValueError, match="limit of 30,000,000 cells"):
        sources.unpack(buffer.getvalue())


def test_address(server):
    server.pages["/table?id=1"] = TEXT.encode()
    check(read_series(f"{server.address}/table?id=1"), *EXPECTED)
    with pytest.raises(FileNotFoundError, match="404"):
        read_series(f"{server.address}/absent")


def test_a_download_cut_short_is_an_error(server):
    def cut(request):
        request.send_response(200)
        request.send_header("Content-Length", "1000")
        request.end_headers()
        request.wfile.write(TEXT.encode())

    server.pages["/"] = cut
    with pytest.raises(OSError, match="closed before the end"):
        read_series(f"{server.address}/")


def test_a_trickling_server_meets_the_time_out(server):
    def trickle(request):
        request.send_response(200)
        request.end_headers()
        with contextlib.suppress(OSError):
            while not server.done.wait(0.01):
                request.wfile.write(b"1")

    server.pages["/"] = trickle
    with pytest.raises(TimeoutError):
        sources.download(f"{server.address}/", 0.1)
