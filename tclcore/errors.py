"""The failures a user can act on. Each message names the cause and what to try."""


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
