"""Counting and showing the progress of `seed` and `export`."""

import sys
import time
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass

import click

from facade.bulk.job import MetatileOutcome

_LOG_SECONDS = 10
# The pace is that of the last few lines: tiles that were there already go by far more quickly.
_LINES_FOR_PACE = 6
_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


@dataclass
class Counts:
    """What has become of some tiles. `before` are those that an earlier run has done."""

    total: int
    before: int = 0
    made: int = 0
    skipped: int = 0
    failed: int = 0
    absent: int = 0

    def add(self, outcome: MetatileOutcome) -> None:
        self.made += outcome.made
        self.skipped += outcome.skipped
        self.failed += outcome.failed
        self.absent += outcome.absent

    @property
    def left(self) -> int:
        return self.total - self.before - self.made - self.skipped - self.failed

    @property
    def is_all_absent(self) -> bool:
        return 0 < self.absent == self.made + self.skipped + self.before

    def report_absent(self) -> None:
        if self.is_all_absent:
            say("All are absent at the backend, and so are blank: check its URL and the area.")
        elif self.absent:
            say(f"{self.absent} of them are absent at the backend, and so are blank.")


class Progress(ExitStack):
    """The progress through all of a command's tiles: a bar on a terminal, else a line at times."""

    def __init__(self, total: int) -> None:
        super().__init__()
        self.counts, self._errors, self._bar = Counts(total), set[str](), None
        self._marks = deque([(time.monotonic(), 0)], _LINES_FOR_PACE)
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = self.enter_context(tqdm(total=total, unit="tile", smoothing=0.02))

    def follow(self, outcomes: Iterable[MetatileOutcome], total: int, before: int = 0) -> Counts:
        """Count and show the outcomes of one job."""
        counts = Counts(total, before)
        self.count_as_done(before)
        for outcome in outcomes:
            counts.add(outcome)
            self.counts.add(outcome)
            if outcome.error and outcome.error not in self._errors:
                self._errors.add(outcome.error)
                say(outcome.error)
            if self._bar is not None:
                self._bar.update(outcome.total)
            elif (now := time.monotonic()) >= self._marks[-1][0] + _LOG_SECONDS:
                self._log(now)
        return counts

    def count_as_done(self, tiles: int) -> None:
        """Count tiles that need no work."""
        self.counts.before += tiles
        if self._bar is not None and tiles:
            self._bar.reset()
            self._bar.initial = self._bar.n = self.counts.total - self.counts.left

    def correct_total(self, excess: int) -> None:
        """Take off what an estimate had too much."""
        self.counts.total -= excess
        if self._bar is not None:
            self._bar.total = self.counts.total

    def _log(self, now: float) -> None:
        counts, (then, earlier) = self.counts, self._marks[0]
        done, left = counts.total - counts.left, max(0, counts.left)
        self._marks.append((now, worked := done - counts.before))
        pace = (worked - earlier) / (now - then)
        click.echo(
            f"{done} of {counts.total} tiles ({done * 100 // counts.total}%), "
            f"{pace:.{int(pace < 10)}f} a second, {readable_duration(left / pace)} left",
            err=True,
        )


def say(text: str) -> None:
    """Print a line, above the bar if there is one."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(text)
    else:
        click.echo(text)


def readable_duration(seconds: float) -> str:
    """The two largest units, such as 3 h 20 min."""
    rest, parts = round(seconds), list[str]()
    for unit, length in _UNITS:
        count, rest = divmod(rest, length)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"
