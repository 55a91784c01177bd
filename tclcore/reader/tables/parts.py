"""The tables in many files, or in a large one. Text takes far more memory than numbers, so it is read in parts."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tclcore.errors import InputError
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.reader.tables.formats import as_table, read_content, read_table
from tclcore.reader.tables.table import Source, Table
from tclcore.user_files import is_regular, read_bytes

PART_BYTES = 16 * 2**20
HEAD_BYTES = 2**15
_NOT_DATA = re.compile(r"(?i)(readme|licen[sc]e)(\..*)?|[.~].*|.*\.(md|pdf|png|toml|tmp|part|partial)")


def files_in(path: Path) -> list[Path]:
    """The file itself, or a folder's files without its notes, its drafts and what a fit wrote."""
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if not _NOT_DATA.fullmatch(file.name) and file.is_file())


def header_of(head: bytes, source: Source) -> bytes | None:
    """The lines above the first row, given a file's beginning. None unless it is text with a row on each line."""
    if re.match(rb'"?\{.*\}"?\r?\n"?\{', head):
        return b""
    lines = head.splitlines(keepends=True)[:-1]
    with suppress(InputError):
        table = read_part(b"".join(lines), 0, replace(source, reading=Reading("", "")))
        if table.position_word == "line" and b"\0" not in head and b"\n" in head:
            return b"".join(lines[: table.positions[0] - 1])
    return None


def read_part(content: bytes, skipped: int, source: Source) -> Table:
    """A header and some rows, not yet filtered, between which the file has `skipped` more lines."""
    table = as_table(read_content(content, source), source)
    return replace(table, positions=table.positions + skipped)


def tables_in(path: Path, source: Source) -> Iterator[Table]:
    """The file's rows that `where` keeps, in one table or several."""
    magic = read_bytes(path, "the file's name", head=2) if is_regular(path) or not path.exists() else b""
    parts = _parts(path, zipped=magic == b"\x1f\x8b")
    part = next(parts, b"") if magic else b""
    header = header_of(part[:HEAD_BYTES], source) if len(part) >= PART_BYTES else None
    if header is None:
        yield read_table(path, source)
        return
    part = part.removeprefix(header)
    skipped = kept = 0
    while part.strip():
        table = read_part(header + part, skipped, source)
        with suppress(NoRowsError):
            yield table.filtered(warn=False)
            kept += 1
        skipped += part.count(b"\n")
        part = next(parts, b"")
    if not kept:
        yield table.filtered()


def _parts(path: Path, zipped: bool) -> Iterator[bytes]:
    try:
        with gzip.open(path) if zipped else path.open("rb") as file:
            while part := file.read(PART_BYTES) + file.readline(PART_BYTES):
                yield part
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}. Download or save it again.") from None
