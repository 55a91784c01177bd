"""The recent rows of a file or a folder that keeps growing, at the cost of what is new.

A file is cut between lines into parts, which stay the same as it grows. An index holds each part's newest time, so an
old part is never read again. The parts that were last needed are kept in memory, and parsed only if they have changed.
"""

import hashlib
import io
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from tclcore.errors import InputError
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.reader.tables.parts import HEAD_BYTES, files_in, header_of, read_part
from tclcore.reader.tables.table import Source, Table

# Large parts are quicker for each row. Those at a file's end are small, since the last is parsed whenever it grows.
LARGE_PART, SMALL_PART = 2**22, 2**17
# A part is known by its place and this many bytes at each end.
_END_BYTES = 512


@dataclass
class _Parsed:
    reading: Reading
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    refusal: InputError | None = None


@dataclass
class _Memory:
    index: dict[str, tuple[float, int]] = field(default_factory=dict)
    """Each part's newest time [Unix s] and its number of lines."""
    parsed: dict[str, _Parsed] = field(default_factory=dict)
    """By the digest of the part's whole content."""
    headers: dict[bytes, bytes | None] = field(default_factory=dict)


@lru_cache(maxsize=4)
def memory_of(index_file: Path | None, identity: str) -> _Memory:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = json.loads(index_file.read_bytes()) if index_file else {}
        return _Memory({key: (float(newest), int(lines)) for key, (newest, lines) in stored.items()})
    return _Memory()


def _digest(*things: object) -> str:
    content = b"".join(thing if isinstance(thing, bytes) else repr(thing).encode() for thing in things)
    return hashlib.blake2b(content, digest_size=12).hexdigest()


@dataclass
class GrowingSource:
    """`parse` gives a table's rows, with their `time` [Unix s]. The index is kept in `cache_dir`, if there is one."""

    source: Source
    parse: Callable[[Table], pd.DataFrame]
    cache_dir: Path | None
    since: float

    def rows(self, file: Path | bytes, context: object) -> list[pd.DataFrame]:
        """The rows of every part that reaches `since`. A part that is refused is only left out, unless all are.

        The `context` is whatever else `parse` depends on.
        """
        self.reading = self.source.reading
        identity = _digest(self.source.options, self.source.site, context)
        index_file = self.cache_dir / f"index-{identity}.json" if self.cache_dir else None
        self._known, self._met = memory_of(index_file, identity), _Memory()
        try:
            for each in files_in(file) if isinstance(file, Path) else [file]:
                self._read_file(each)
        except OSError as error:
            path = error.filename or self.reading.origin
            raise InputError(f"Cannot read {path}: {error.strerror}. Check {self.reading.key('path')}.") from None
        if index_file and self._met.index != self._known.index:
            # An index that is lost or torn costs only time.
            with suppress(OSError):
                index_file.parent.mkdir(parents=True, exist_ok=True)
                index_file.write_text(json.dumps(self._met.index), encoding="utf-8")
        vars(self._known).update(vars(self._met))
        return self._reported(list(self._met.parsed.values()))

    def _read_file(self, source: Path | bytes) -> None:
        name = str(source) if isinstance(source, Path) else self.reading.origin
        size = source.stat().st_size if isinstance(source, Path) else len(source)
        whole = _digest(name, size, source.stat().st_mtime_ns if isinstance(source, Path) else source)
        if self._is_old(whole):
            return
        with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
            header = self._header(file.read(HEAD_BYTES)) if size > 2 * SMALL_PART else None
            if header is None:
                self._read_part(whole, name, _between(file, 0, size), 0, 0)
                return
            skipped = 0
            for start, stop in _cuts(file, len(header), size):
                ends = (_between(file, at, at + _END_BYTES) for at in (start, stop - _END_BYTES))
                key = _digest(name, header, start, stop, *ends)
                if not self._is_old(key):
                    content = _between(file, start, stop)
                    self._read_part(key, name, header + content, skipped, content.count(b"\n"))
                skipped += self._met.index[key][1]

    def _is_old(self, key: str) -> bool:
        if old := key in self._known.index and self._known.index[key][0] < self.since:
            self._met.index[key] = self._known.index[key]
        return old

    def _header(self, head: bytes) -> bytes | None:
        known = self._known.headers
        self._met.headers[head] = known[head] if head in known else header_of(head, self.source)
        return self._met.headers[head]

    def _read_part(self, key: str, name: str, content: bytes, skipped: int, lines: int) -> None:
        digest = _digest(name, skipped, content)
        part = self._known.parsed.get(digest)
        if part is None:
            part = _Parsed(Reading(name, self.reading.section))
            try:
                table = read_part(content, skipped, replace(self.source, reading=part.reading))
                part.rows = self.parse(table.filtered(warn=False))
            except NoRowsError:
                pass
            except InputError as error:
                part.refusal = error
        # A part that is refused is never old, so that its fault is not forgotten.
        newest = part.rows.time.max() if len(part.rows) else math.inf if part.refusal else -math.inf
        self._met.index[key] = (float(newest), lines)
        if newest >= self.since:
            self._met.parsed[digest] = part

    def _reported(self, parts: list[_Parsed]) -> list[pd.DataFrame]:
        refusals = [part.refusal for part in parts if part.refusal]
        if refusals and len(refusals) == len(self._met.index):
            raise InputError(str(refusals[0]))
        if refusals:
            self.reading.warn(f"some of it cannot be read, and is left out: {' '.join(str(refusals[0]).splitlines())}")
        if self.source.options.where and all(newest == -math.inf for newest, _ in self._met.index.values()):
            self.reading.warn(f"no row has the values of {self.reading.key('where')}.")
        for own in (part.reading for part in parts):
            self.reading.facts |= own.facts
            file = "" if own.origin == self.reading.origin else f"{Path(own.origin).name}, "
            for cause, (count, example) in own.flaws.items():
                self.reading.flaw(cause, count, file + example)
            for warning in own.warnings:
                self.reading.warn(warning.removeprefix(f"{own.origin}: "))
        if self.reading.flaws:
            self.reading.warn(f"some rows are left out: {self.reading.listed_flaws()}.")
        return [part.rows for part in parts if len(part.rows)]


def _between(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def _cuts(file: BinaryIO, start: int, size: int) -> Iterator[tuple[int, int]]:
    """The last part is never so short that its few rows could leave their form in doubt."""
    while (rest := size - start - SMALL_PART // 2) > SMALL_PART:
        file.seek(start + (LARGE_PART if rest > LARGE_PART else SMALL_PART))
        stop = file.tell() + len(file.readline(SMALL_PART // 4))
        yield start, stop
        start = stop
    yield start, size
