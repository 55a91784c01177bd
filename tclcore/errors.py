"""The failures a user can act on. Each message names the cause and what to try."""

import difflib
from collections.abc import Iterable


class TclplanError(Exception):
    """Base of every error that tclplan raises on purpose."""


class InputError(TclplanError):
    """The settings, a file or an argument cannot be used as given."""


class ServiceError(TclplanError):
    """A remote service gave no usable answer."""


class SolverError(TclplanError):
    """No solver reached an optimum."""


class ArchiveError(TclplanError):
    """The archive cannot be read or written."""


class PlanError(TclplanError):
    """A run was archived, but published nothing: its plan was rejected, or it fell back."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest of `known`, or nothing when none is close."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
