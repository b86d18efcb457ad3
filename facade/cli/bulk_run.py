"""One run of `seed` or `export`: where its shards go, and when it stops."""

import math
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Self

import click

from facade.bulk.dispatching import Dispatcher, Place, lanes_for
from facade.bulk.pacing import PauseWaiter
from facade.bulk.processes import Processes
from facade.bulk.worker import Worker
from facade.cache.opening import open_store
from facade.catalog.caller import Caller
from facade.cli.bulk import BulkFlags, Plan, is_glob, plans_for
from facade.cli.progress import Counts, readable_duration, say
from facade.cli.tables import print_table
from facade.config import Settings
from facade.config.fields import readable_size
from facade.config.loading import require_extra
from facade.errors import ConfigError, StoreError
from facade.render.engine import Engine

_FEW_TILES = 1000  # They are done before another process has read the capabilities.


class BulkRun(ExitStack):
    """The `plans` that the flags choose for some names and globs, and their `engine`.

    `unread` are the backends whose collections a glob may have missed.
    """

    def __init__(
        self, settings: Settings, names: Sequence[str], flags: BulkFlags, *, seeds: bool
    ) -> None:
        super().__init__()
        self._settings, self._names, self._flags, self._seeds = settings, names, flags, seeds
        self._end = time.monotonic() + (math.inf if flags.duration is None else flags.duration)
        self._pauses, self.is_interrupted = PauseWaiter(say), False

    def __enter__(self) -> Self:
        settings, flags = self._settings, self._flags
        if flags.scheduler:
            require_extra("--scheduler", "dask", "distributed")
            if not settings.cache.is_shared:
                raise ConfigError(
                    "--scheduler needs a store that is shared: set cache.redis or cache.s3."
                )
        with ExitStack() as held:
            count = 1 if flags.scheduler or flags.dry_run else flags.processes or _cores()
            self._local = local = Processes(settings, count, flags.parallel, flags.rate)
            held.callback(local.dismiss)
            if self._seeds and not flags.dry_run:
                open_store(settings.cache).check()  # Only now, as S3's client starts threads.
            engine = Engine(settings, local.health, is_seeding=self._seeds)
            self.engine = held.enter_context(closing(engine))
            held.callback(local.close)  # Its threads end before their engine does.
            for name in self._names:
                self._pauses.wait_for_capabilities(engine.catalogs, name)
            catalog = engine.catalogs.awaited(lambda _: True)
            self._caller = Caller(
                catalogs=engine.catalogs, view=lambda _: catalog, sees_hidden=True
            )
            self.plans = plans_for(self._names, self._caller, flags, seeds=self._seeds)
            self.unread = catalog.missing if any(map(is_glob, self._names)) else ()
            self.total = sum(plan.selection.total for plan in self.plans)
            local.worker = Worker(engine, local.pace, catalog)
            self.push(held.pop_all())
        return self

    def must_stop(self) -> bool:
        return self.is_interrupted or time.monotonic() >= self._end

    def start(self) -> Dispatcher:
        """The dispatcher for the plans. From here on, a first signal only makes it stop."""
        flags, place = self._flags, self._place()
        lanes = min(self._lanes(plan) for plan in self.plans)
        if lanes < flags.parallel:
            click.echo(f"The backend's max_requests holds --parallel to {lanes}.", err=True)
        elif lanes < (flags.processes or 0):
            click.echo(f"--parallel {lanes} keeps only {lanes} processes busy.", err=True)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self.callback(signal.signal, number, signal.signal(number, self._interrupt))
        return Dispatcher(place, self._settings, flags.parallel, self._pauses)

    def report_rest(self, counts: Counts) -> None:
        """Say why tiles or collections were not reached, if any were not."""
        if counts.left:
            why = "The --duration is over" if self.must_stop() else "Giving up"
            why = "Interrupted" if self.is_interrupted else why
            say(f"{why}, with {counts.left} tiles to go. The same command goes on from here.")
        for name in self.unread:
            say(f"Backend {name} could not be read, so its collections were left out.")

    def print_counts(self) -> None:
        """Print how many tiles each level has, and with --sample what they would take."""
        rows = [("Collection", "Level", "Tiles")]
        for _, job, selection in self.plans:
            rows += [(job.collection, m.id, str(count)) for m, count in selection.counts.items()]
        if len(self.plans) > 1:
            print_table([*rows, ("All", "", str(self.total))])
        else:
            print_table([*(row[1:] for row in rows), ("All", str(self.total))])
        if any(plan.selection.estimates for plan in self.plans):
            say("The area's edge is very long, so the largest of these counts are estimates.")
        if self._flags.sample:
            self._print_estimate(self._flags.sample)
        self.report_rest(Counts(0))

    def _print_estimate(self, count: int) -> None:
        from facade.bulk.estimating import estimate

        size = room = seconds = 0.0
        if self._local.pace:
            self._caller.before_request = self._local.pace
        for plan in self.plans:
            share = math.ceil(count * plan.selection.total / self.total)
            found = estimate(self._settings, plan.selection, share, self._caller, self._lanes(plan))
            size, room = size + found.size, room + found.room
            seconds += found.duration(self._lanes(plan), self._flags.rate)
        cache, said = self._settings.cache, readable_size(round(size))
        if self._seeds and not cache.is_shared:
            said += f" ({readable_size(round(room))} in the cache's folder)"
        say(f"About {said} and {readable_duration(seconds)}, if no tile is there yet.")

    def _lanes(self, plan: Plan) -> int:
        return lanes_for(plan.job, self._settings, self._flags.parallel)[0]

    def _place(self) -> Place:
        flags, store = self._flags, self.engine.cache.remote
        try:
            self.engine.catalogs.share()  # Here, as the job may end before the background has.
        except StoreError as error:
            say(f"The catalog is not shared, so new machines need the backend: {error}")
        if not (flags.scheduler and store):
            if self.total < _FEW_TILES and not flags.processes:
                self._local.dismiss()
            return self._local
        from facade.bulk.cluster import Cluster

        cluster = Cluster(flags.scheduler, self._settings, store, flags.parallel, flags.rate)
        if not cluster.workers:
            click.echo("The cluster has no worker yet; waiting for one.", err=True)
        return self.enter_context(closing(cluster))

    def _interrupt(self, number: int, frame: object) -> None:
        self.is_interrupted = True
        signal.signal(number, signal.SIG_DFL)


def _cores() -> int:
    if threading.active_count() > 1:  # A program that calls us has threads, and must not be forked.
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
