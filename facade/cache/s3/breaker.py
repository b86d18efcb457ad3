"""Keeping clients from waiting for a bucket that is slow or down."""

import logging
import time
from typing import Literal

from facade.cache.s3.failures import BucketBusy, BucketError
from facade.cache.store import FailureLog

logger = logging.getLogger(__name__)
BucketState = Literal["up", "slow", "down"]
_SLOW_SECONDS = 0.3
_STRIKES = 3
_REST_SECONDS = 10


class Breaker:
    """A bucket's state, as one process's requests to it show it.

    A failed poll, or two slow ones, set the state until the next, so no client has to try the
    bucket out. Polls may succeed where tiles do not, so three bad requests in a row set it too.
    """

    def __init__(self) -> None:
        self._polled: BucketState = "up"
        self._last_poll: BucketState = "up"
        self._strikes = 0
        self._rest: tuple[float, BucketState] = 0, "up"
        self._failures = FailureLog("The S3 bucket")

    @property
    def state(self) -> BucketState:
        until, resting = self._rest
        return resting if self._polled == "up" and time.monotonic() < until else self._polled

    @property
    def is_unreachable(self) -> bool:
        """Whether the last poll failed, so that even a patient request is of no use."""
        return self._polled == "down"

    def note_poll(self, seconds: float, failure: BucketError | None) -> None:
        if self.is_unreachable and not failure:
            logger.info("The S3 bucket answers again")
        before, self._last_poll = self._last_poll, _judged(seconds, failure)
        self._polled = "up" if (before, self._last_poll) == ("up", "slow") else self._last_poll
        if self._polled != "up":
            self._log(seconds, failure)

    def note_request(self, seconds: float, failure: BucketError | None) -> None:
        state = _judged(seconds, failure)
        self._strikes = 0 if state == "up" else self._strikes + 1
        if self._strikes >= _STRIKES:
            self._rest = time.monotonic() + _REST_SECONDS, state
        if state == "down" or self._strikes >= _STRIKES:
            self._log(seconds, failure)

    def _log(self, seconds: float, failure: BucketError | None) -> None:
        slow = f"it is slow: a request took {seconds:.1f} s"
        self._failures.add(failure.cause if failure else slow)


def _judged(seconds: float, failure: BucketError | None) -> BucketState:
    if failure:
        return "slow" if isinstance(failure, BucketBusy) else "down"
    return "slow" if seconds > _SLOW_SECONDS else "up"
