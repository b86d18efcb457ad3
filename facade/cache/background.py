"""Work that a process repeats in the background, such as polling a store."""

import logging
import threading
import time
from collections.abc import Callable

logger = logging.getLogger(__name__)


class BackgroundLoop:
    """A thread that calls `turn`, which gives the monotonic time at which it is due again.

    It outlasts an unexpected failure, and then goes on after `rest` seconds.
    """

    def __init__(self, name: str, turn: Callable[[], float], rest: float) -> None:
        self._name, self._turn, self._rest = name, turn, rest
        self._woken = threading.Event()
        self.is_running = False

    def start(self) -> None:
        self.is_running = True
        threading.Thread(target=self._run, name=self._name, daemon=True).start()

    def stop(self) -> None:
        self.is_running = False
        self._woken.set()

    def wake(self) -> None:
        """Have the next turn begin at once, or as soon as the present one ends."""
        self._woken.set()

    def _run(self) -> None:
        while self.is_running:
            self._woken.clear()
            try:
                due = self._turn()
            except Exception:
                logger.exception("unexpected failure")
                due = time.monotonic() + self._rest
            self._woken.wait(due - time.monotonic())
