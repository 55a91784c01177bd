"""The tables in files of logs. A large file is read in parts, since text takes far more memory than numbers."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from tclcore.errors import InputError
from tclcore.reader.reading import Reading
from tclcore.reader.tables.formats import as_table, read_content, read_table
from tclcore.reader.tables.table import Table
from tclcore.settings.logs import LogSettings
from tclcore.settings.site import SiteSettings
from tclcore.user_files import is_regular, read_bytes

PART_BYTES = 16 * 2**20


def _may_be_log(path: Path) -> bool:
    """A folder of logs may also hold its notes, and what a fit wrote."""
    notes = path.stem.lower() in ("readme", "license", "licence")
    return path.is_file() and not notes and path.suffix.lower() not in (".md", ".pdf", ".png", ".toml")


def log_files(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file, a folder standing for those in it, with the name of its home should it give none."""
    files: dict[Path, Path] = {}
    for path in paths:
        inside = sorted(filter(_may_be_log, path.glob("[!.]*"))) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"The folder {path} holds no logs. Name the logs, or the folder that they are in.")
        files |= {each.resolve(): each for each in inside}
    stems = [path.stem for path in files.values()]
    alike = len(set(stems)) < len(stems)
    return {path: str(path) if alike else path.stem for path in files.values()}


def _parts(path: Path, zipped: bool) -> Iterator[bytes]:
    try:
        with gzip.open(path) if zipped else path.open("rb") as file:
            while part := file.read(PART_BYTES) + file.readline(PART_BYTES):
                yield part
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}. Download or save it again.") from None


def tables_in(path: Path, options: LogSettings, site: SiteSettings, reading: Reading) -> Iterator[Table]:
    """The file's rows, in one table or several."""
    head = read_bytes(path, "the log's name", head=4096) if is_regular(path) or not path.exists() else b""
    zipped = head.startswith(b"\x1f\x8b")
    parts = _parts(path, zipped)
    first = next(parts, b"") if head and (zipped or path.stat().st_size > PART_BYTES) else b""
    # Only text with a row on each line can be cut between lines.
    if len(first) < PART_BYTES or b"\0" in first or first.lstrip()[:1] in b"[{":
        yield read_table(path, options, site, reading)
        return
    whole = options.model_copy(update={"where": None})
    table = as_table(read_content(first, whole, site, reading, None), whole, reading)
    above = int(table.positions[0]) - 1
    header, passed = b"".join(first.splitlines(keepends=True)[:above]), first.count(b"\n") - above
    refusals: list[InputError] = []
    kept = 0
    while True:
        try:
            chosen = replace(table, options=options).filtered()
        except InputError as error:
            refusals.append(error)
        else:
            kept += 1
            yield chosen
        if not (part := next(parts, b"")).strip():
            break
        table = as_table(read_content(header + part, whole, site, reading, None), whole, reading)
        table, passed = replace(table, positions=table.positions + passed), passed + part.count(b"\n")
    if not kept:
        raise refusals[0]
