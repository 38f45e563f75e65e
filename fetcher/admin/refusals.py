"""Why a mirror turns a request down. The server derives its statuses from these."""

from fetcher.errors import NotSignedError, UsageError, VerificationError


class ConflictError(UsageError):
    """The request is sound, but the mirror's state rules it out."""


class ForbiddenError(VerificationError):
    """This key may not do that."""


class UnknownError(NotSignedError):
    """The mirror has no such project, release or subject."""
