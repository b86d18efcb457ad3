"""The exception types. Their messages are shown to clients, so they never hold a secret."""


class FacadeError(Exception):
    """A fault that we can explain."""


class ConfigError(FacadeError):
    """The settings cannot be used."""


class StoreError(FacadeError):
    """The cache cannot be listed or purged."""


class StoreFull(StoreError):
    """A store has no room for a purge's record until some tiles are gone."""


class ArchiveError(FacadeError):
    """An archive's file cannot be written."""


class WorkerError(FacadeError):
    """A job's work cannot be done where it was sent."""


class RequestError(FacadeError):
    """The client's fault, with the query parameter that caused it where there is one."""

    def __init__(self, detail: str, parameter: str | None = None) -> None:
        super().__init__(detail)
        self.parameter = parameter


class BadRequest(RequestError):
    """A parameter is wrong."""


class NotFound(RequestError):
    """There is no such resource, or nothing at those values."""


class NoSuchValue(NotFound):
    """A backend says that it has nothing at the time or height that the client chose."""


class NotAcceptable(RequestError):
    """The Accept header allows none of the formats."""


class TooLarge(RequestError):
    """The request is past one of the limits."""


class Unauthorized(FacadeError):
    """The credentials are wrong, expired or lacking: a 401 in every protocol."""


class Abandoned(FacadeError):
    """Work is dropped, because nobody waits for it any more."""


class UpstreamError(FacadeError):
    """The answer cannot be had just now, through no fault of the client's.

    `is_outage` marks no connection, a time-out or a 5xx: those say nothing of a client's rights.
    `collection` is the id of what was being fetched, where that is known.
    """

    is_outage = False
    collection = ""


class BackendError(UpstreamError):
    """A backend is unreachable, or its answer is not what was asked for."""


class BackendOutage(BackendError):
    """A backend is unreachable, or answers with a 5xx."""

    is_outage = True


class MapTooLarge(BackendError):
    """A backend has too little memory for a map with this many pixels on its longer side."""

    def __init__(self, detail: str, side: int) -> None:
        super().__init__(detail)
        self.side = side


class CrsRefused(BackendError):
    """A backend says that it does not draw in a CRS that it offers."""


class ValueRefused(BackendError):
    """A backend says, in these words, that it has nothing at a value of a dimension."""


class BackendRefusal(BackendError):
    """A backend refused credentials that the client supplied, or left out: our 401 or 403."""

    def __init__(self, detail: str, status: int, challenge: str | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.challenge = challenge


class BackendTimeout(UpstreamError):
    """A backend gave no whole reply within its `timeout`."""

    is_outage = True


class Unavailable(UpstreamError):
    """Overload, an open circuit or a catalog still loading: worth asking again."""

    def __init__(self, detail: str, retry_after: int = 2, *, is_outage: bool = False) -> None:
        super().__init__(detail)
        self.retry_after = retry_after
        self.is_outage = is_outage


class Throttled(Unavailable):
    """A backend has asked to be left alone for `retry_after` seconds."""


class Locked(Unavailable):
    """Another process is making the tile, and has not finished in the time that we would wait."""
