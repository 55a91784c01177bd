"""Telling a file's format from its content, since names and content types mislead."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from tclcore import user_files
from tclcore.reader.reading import Reading, listed
from tclcore.reader.tables.delimited import split_text
from tclcore.reader.tables.layout import Grid, tabulate
from tclcore.reader.tables.netcdf import NETCDF_SIGNATURES, Chooser, read_netcdf
from tclcore.reader.tables.records import parse_json, tabulate_json
from tclcore.reader.tables.table import Source, Table
from tclcore.reader.tables.workbook import read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"GRIB": "a GRIB file",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}
_ZIP = b"PK\x03\x04"
_FORMATS = "Give CSV, TSV, xlsx, JSON or NetCDF"
#: Cells as they lie, the table of a NetCDF file, or parsed JSON.
Content = Grid | Table | dict[str, Any] | list[Any]


def read_table(file: Path | bytes, source: Source, choose: Chooser | None = None) -> Table:
    """The filtered table in a file or a download. `choose` picks the variables of a NetCDF file."""
    return as_table(read_content(file, source, choose), source).filtered()


def as_table(content: Content, source: Source) -> Table:
    if isinstance(content, dict | list):
        return tabulate_json(content, source)
    return tabulate(content, source) if isinstance(content, Grid) else content


def read_content(file: Path | bytes, source: Source, choose: Chooser | None = None) -> Content:
    """The file decoded but not yet interpreted, for formats that need an adapter to look at it first."""
    options, reading = source.options, source.reading
    if isinstance(file, Path):
        # A pipe can be read only once, so only a regular file is peeked at.
        head = user_files.read_bytes(file, source.key("path"), head=4) if user_files.is_regular(file) else b""
        if head in NETCDF_SIGNATURES:
            return read_netcdf(file, head, source, choose)
        file = user_files.read_bytes(file, source.key("path"))
    content = _unpacked(file, reading)
    if content.startswith(NETCDF_SIGNATURES):
        return read_netcdf(content, content[:4], source, choose)
    if content.startswith(_ZIP):
        return read_workbook(content, options.sheet, reading)
    for signature, name in _UNREAD.items():
        if content.startswith(signature):
            raise reading.refusal(f"this is {name}", _FORMATS)
    text, encoding = user_files.decode_text(content, reading.origin, options.encoding)
    if not text.strip():
        raise reading.no_rows("the file is empty")
    if re.match(r'\s*"\{""', text):
        # Nest's export quotes each line of its JSON as if it were a cell.
        text = re.sub(r'(?m)^"|"(?=\r?$)', "", text).replace('""', '"')
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{])', text):
        return parse_json(text, reading)
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|head|body)", text):
        raise reading.refusal("this is a web page or XML, perhaps a sign-in or error page", _FORMATS)
    return split_text(text, reading, encoding, options.delimiter)


def _unpacked(content: bytes, reading: Reading) -> bytes:
    """The one file inside a gzip or zip file. A workbook stays whole, once its size is checked."""
    limit = user_files.MAX_FILE_BYTES
    too_large = reading.refusal(f"it unpacks to more than {limit / 2**20:g} MiB", "Cut it to what is needed")
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
            if len(content) > limit:
                raise too_large
        # A zip file may hold a workbook, which is a zip file too.
        for _ in range(2):
            if content.startswith(_ZIP):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if sum(member.file_size for member in archive.infolist()) > limit:
                    raise too_large
                names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
                if "[Content_Types].xml" in names:
                    break
                if len(names) != 1:
                    raise reading.refusal(f"the archive holds {listed(names)}", f"Unpack it. {_FORMATS}")
                content = archive.read(names[0])
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise reading.refusal(f"the compressed file is damaged ({error})", "Download or save it again") from None
    return content
