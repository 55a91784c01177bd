"""Bytes from disk, and text from bytes."""

import codecs
from pathlib import Path

from tclcore.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, role: str, limit: int | None = None, *, head: int | None = None) -> bytes:
    """The file's content, or only its first `head` bytes. `role` says what it is for, as in "request.path"."""
    limit = MAX_FILE_BYTES if limit is None else limit
    try:
        too_large = head is None and path.stat().st_size > limit
        if not too_large:
            with path.open("rb") as file:
                # A pipe or a device has no size to check first.
                content = file.read(head or (-1 if path.is_file() else limit + 1))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check {role}.") from None
    if too_large or len(content) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit / 2**20:g} MiB for {role}. Cut it to what is needed."
        )
    return content


def decode_text(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: the one marked or stated, else UTF-8, else Windows-1252."""
    chosen = next((marked for mark, marked in _MARKS if content.startswith(mark)), encoding)
    head = content[:400]
    if chosen is None and head.count(0) * 3 > len(head):
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen is not None:
            raise InputError(f"{name} is not valid {chosen} text ({error}). Save it as UTF-8.") from None
        chosen, text = "cp1252", _as_windows_text(content)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: this is binary data or a damaged file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff"), chosen or "utf-8"


def _as_windows_text(content: bytes) -> str:
    """Stray Windows-1252 bytes in UTF-8, as left by editing a file in two programs, spoil nothing else."""
    table = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return content.decode("utf-8", "surrogateescape").translate(table)


def is_regular(path: Path) -> bool:
    """Whether `path` is an ordinary file. If that cannot be learnt, reading it will say why."""
    try:
        return path.is_file()
    except OSError:
        return False
