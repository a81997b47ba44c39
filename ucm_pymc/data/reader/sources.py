"""Get the bytes of a path, a buffer or an address, and unpack them within limits."""

import gzip
import http.client
import io
import os
import re
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path
from typing import IO

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

MAX_BYTES = 256 * 2**20
MAX_CELLS = 30_000_000
MAX_MEMBERS = 1000
TIMEOUT = 60.0

_TABLE_SUFFIXES: tuple[str, ...] = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xls", ".xlsx", ".ods")
_TABLE_SUFFIXES += (".dta", ".parquet", ".feather", ".arrow")
_DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError)


def check_bytes(size: int) -> None:
    """Refuse a file that is larger than any table of time series."""
    if size > MAX_BYTES:
        raise ValueError(
            f"The file holds more than the limit of {MAX_BYTES / 2**20:g} MB, counted unpacked. "
            "Download a smaller selection."
        )


def check_cells(count: int) -> None:
    """Refuse a table whose rows times columns pass the limit."""
    if count > MAX_CELLS:
        raise ValueError(
            f"The table spans more than the limit of {MAX_CELLS:,} cells. "
            "Download a smaller selection."
        )


def fetch(source: Source) -> bytes | str:
    """Return the content of a source; text buffers give text."""
    if hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
        # An unbuffered stream may hand over less than it holds.
        pieces, size = [content], len(content)
        while size <= MAX_BYTES and (more := source.read(MAX_BYTES + 1 - size)):
            pieces.append(more)
            size += len(more)
        check_bytes(size)
        return content[:0].join(pieces)  # type: ignore[arg-type]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"The source must be a path, an address or an open file, not {type(source).__name__}."
        )
    if isinstance(source, str) and re.match(r"[A-Za-z][A-Za-z0-9+]+://", source):
        return download(source, TIMEOUT)
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder, not a file.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return fetch(file)


def download(address: str, timeout: float) -> bytes:
    """Return the body at an http or https address, giving up after ``timeout`` seconds."""
    if not address.lower().startswith(("http://", "https://")):
        raise ValueError(f"Only http and https addresses can be read, not {address!r}.")
    deadline = time.monotonic() + timeout
    body = bytearray()
    try:
        with urllib.request.urlopen(address.replace(" ", "%20"), timeout=timeout) as response:
            check_bytes(response.length or 0)
            while piece := response.read1(2**16):
                body += piece
                check_bytes(len(body))
                # The socket's own time-out never fires on a server that trickles.
                if time.monotonic() > deadline:
                    raise TimeoutError
            if response.length:
                raise ConnectionError("the connection closed before the end of the file")
    except urllib.error.HTTPError as error:
        error.close()
        kind = FileNotFoundError if error.code == 404 else OSError
        raise kind(f"{address} answered {error.code} {error.reason}.") from None
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, TimeoutError):
            raise TimeoutError(f"{address} did not answer within {timeout:g} seconds.") from None
        raise OSError(f"Could not download {address}: {reason}.") from None
    return bytes(body)


def unpack(content: bytes) -> list[tuple[str, bytes]]:
    """Return the named files inside gzip or zip content, or else the content itself."""
    try:
        # A server may compress a file that is compressed already.
        for _ in range(2):
            if content.startswith(b"\x1f\x8b"):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
                check_bytes(len(content))
        if not content.startswith(b"PK\x03\x04"):
            return [("", content)]
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                files = [("", content)]
            else:
                files = _members(archive)
        check_bytes(sum(_unpacked_size(data) for _, data in files))
        for _, data in files:
            _check_extent(data)
        return files
    except _DAMAGED as error:
        raise ValueError(f"The compressed file is damaged or cut short ({error}).") from None


def _members(archive: zipfile.ZipFile) -> list[tuple[str, bytes]]:
    members = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(_TABLE_SUFFIXES)
        and not Path(member.filename).name.startswith(".")
    ]
    if not members:
        raise ValueError("The zip archive holds no CSV file and no workbook.")
    if len(members) > MAX_MEMBERS:
        raise ValueError(f"The zip archive holds more than the limit of {MAX_MEMBERS} files.")
    check_bytes(sum(member.file_size for member in members))
    return [(member.filename, _read(archive, member)) for member in members]


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # A bounded read, since the declared size is all that has been checked.
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _unpacked_size(content: bytes) -> int:
    if not content.startswith(b"PK\x03\x04"):
        return len(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(member.file_size for member in archive.infolist())


def _check_extent(content: bytes) -> None:
    """Refuse a worksheet with a far-off cell, for which the reader would fill a full rectangle."""
    if not content.startswith(b"PK\x03\x04"):
        return
    filled = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            height, letters = 0, set()
            for cell in filled.finditer(_read(archive, member)):
                height = max(height, int(cell[2]))
                letters.add(cell[1])
            widths = (sum((c - 64) * 26**i for i, c in enumerate(s[::-1])) for s in letters)
            check_cells(height * max(widths, default=0))
