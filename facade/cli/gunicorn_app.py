"""gunicorn, set up for this service."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger
from PIL import Image

from facade import telemetry
from facade.access.credentials import Credentials
from facade.backends.http.breaker import BackendHealth
from facade.cache.opening import open_store
from facade.catalog.clips import load_clips
from facade.catalog.manager import checked_grids
from facade.cli.file_limit import capacity_for, raise_file_limit
from facade.config import Settings
from facade.errors import ConfigError
from facade.geo.crs import CRS84, WEB_MERCATOR
from facade.geo.operations import operation
from facade.geo.registry import WEB_MERCATOR_QUAD, registered_grid
from facade.logs import configure_logging
from facade.render.engine import Engine
from facade.tuning import Allocator
from facade.web.app import build_app
from facade.web.migration.old_addresses import checked_paths

logger = logging.getLogger(__name__)
_RAM_FOLDER = "/dev/shm"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)


class _Logger(Logger):  # type: ignore[misc]
    def setup(self, cfg: Any) -> None:
        """Leaves the handlers of `configure_logging` in place."""

    def access(self, resp: Any, req: Any, environ: Any, request_time: Any) -> None:
        """Logs nothing, and so spares finding that out for each request: the app has its log."""


def _schedule_as_batch(worker: object) -> None:
    """Give a worker's threads Linux's SCHED_BATCH, unless the operator has chosen a policy.

    A thread that wakes then does not preempt another, only to wait for the GIL that it holds.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # Some sandboxes refuse it.
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _pre_fork(arbiter: object, worker: object) -> None:
    """Hold back signals to stop, which a worker would lose until it has its own handlers."""
    telemetry.SHARED.pre_fork(worker)
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)


def _unblock_stop_signals() -> None:
    """For the master after the fork, and for a worker once it has its handlers."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)


def _preload() -> None:
    """Load once, before the fork, what each worker's first tile would have to."""
    Image.preinit()
    import_module("numpy.ma")
    _ = registered_grid(WEB_MERCATOR_QUAD).crs.world
    gc.freeze()  # Workers then neither scan all that again, nor copy its pages to do so.


def _underscores_only_in(wanted: set[str]) -> Callable[[object, Any], None]:
    """A hook that drops each other header with an underscore, as gunicorn does with all.

    In WSGI, such a one could pass for a header with hyphens that the proxy vouches for.
    """

    def pre_request(worker: object, request: Any) -> None:
        request.headers = [(n, v) for n, v in request.headers if "_" not in n or n in wanted]

    return pre_request


class GunicornApp(BaseApplication):  # type: ignore[misc]
    """The facade as a gunicorn application.

    gunicorn calls `load_config` at the start and on SIGHUP, and `load` in each new worker.
    """

    def __init__(
        self, load: Callable[[], Settings], bind: str, workers: int, announce: Callable[[str], None]
    ) -> None:
        self._load, self._bind, self._workers, self._announce = load, bind, workers, announce
        self._settings = self._checked()
        self._has_started = False
        telemetry.SHARED.prepare(workers)
        raise_file_limit()
        _preload()
        os.register_at_fork(after_in_parent=_unblock_stop_signals)
        super().__init__()

    def load_config(self) -> None:
        if self._has_started:
            try:
                self._settings = self._checked()
            except Exception as error:  # Whatever is wrong with the file, the service goes on.
                cause = error if isinstance(error, ConfigError) else type(error).__name__
                logger.error("keeping the old settings: %s", cause)
        self._has_started = True
        configure_logging(self._settings.log)
        backends = self._settings.backends.values()
        self._health = {name: BackendHealth() for name in self._settings.backends}
        threads, connections = self._capacity = capacity_for(self._settings)
        allocator = Allocator()

        def post_fork(arbiter: object, worker: object) -> None:
            telemetry.SHARED.post_fork(worker)
            allocator.start()

        options = {
            "bind": self._bind,
            "workers": self._workers,
            "worker_class": "gthread",
            "threads": threads,
            "worker_connections": connections,
            "keepalive": 75,
            "timeout": 120,
            "graceful_timeout": int(2 * max(backend.timeout for backend in backends)) + 10,
            "limit_request_line": 8190,
            # Whom to trust is `service.trusted_proxies`' to say.
            "forwarded_allow_ips": "",
            "logger_class": _Logger,
            "control_socket_disable": True,
            "proc_name": "ogc-facade",
            # A worker touches a file there for each request, which on a disk is journalled.
            "worker_tmp_dir": _RAM_FOLDER if os.access(_RAM_FOLDER, os.W_OK) else None,
            "pre_fork": _pre_fork,
            "post_fork": post_fork,
            "child_exit": lambda arbiter, worker: telemetry.SHARED.child_exit(worker),
            "post_worker_init": _schedule_as_batch,
            "post_request": lambda worker, request, environ, reply: allocator.note_use(),
            "when_ready": lambda arbiter: self._announce(str(arbiter.LISTENERS[0])),
        }
        if wanted := {name.upper() for name in self._settings.forwarded_headers if "_" in name}:
            options |= {"header_map": "dangerous", "pre_request": _underscores_only_in(wanted)}
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        _unblock_stop_signals()
        operation(CRS84, WEB_MERCATOR)  # PROJ's search, which needs a thread, is a worker's own.
        return build_app(Engine(self._settings, self._health), self._capacity.most_waiting)

    def _checked(self) -> Settings:
        """The settings, after trying here all that would otherwise fail in each worker."""
        settings = self._load()
        checked_grids(settings)
        checked_paths(settings.legacy)
        clips = [load_clips(backend) for backend in settings.backends.values()]
        credentials = settings.access and Credentials(settings.access, settings)
        open_store(settings.cache)
        self._areas = clips, credentials  # While they are in use, no worker parses their files.
        return settings
