"""Running shards on a Dask cluster, whose workers read their own settings."""

import hashlib
import json
import os
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import distributed

from facade.bulk.job import Shard, ShardReport
from facade.bulk.worker import Worker
from facade.cache.entry import digest_of
from facade.cache.store import RemoteStore, change_file
from facade.config import Settings, load_settings
from facade.errors import Abandoned, FacadeError, WorkerError
from facade.queues import REQUEST_THREADS
from facade.render.engine import Engine
from facade.tuning import keep_freed_memory

_CONNECT_SECONDS = 10
# The store's file with the ids of the last commands. A worker that finds one there shares it.
_COMMANDS, _KEPT_COMMANDS = "cluster-commands-v1", 256
_TOKEN_SECONDS = 10  # A token that is so late shows that the command was killed.
_IDLE_SECONDS = 3600  # After that, a worker takes a command for killed.


def _release() -> str:
    """The version, with a digest of the source: two checkouts may have one number."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    return f"{version('ogc-facade')}+{code.hexdigest()[:8]}"


RELEASE = _release()  # At once, as the files may be replaced under a running worker.


class _Command(NamedTuple):
    """What a worker must know of a command, and have in common with it.

    `settings` has a digest for each part of them. With a `patience`, each request to a backend
    takes a token from the queue that is named by `id`, and waits for it for so many seconds.
    """

    id: str
    settings: dict[str, str]
    patience: float | None


class Cluster:
    """The `Place` at a Dask scheduler's address, for so many requests at once and at a rate.

    Dask does the queueing, and gives a dead worker's shard to another. Raises WorkerError.
    """

    def __init__(
        self, address: str, settings: Settings, store: RemoteStore, lanes: int, rate: float | None
    ) -> None:
        id_ = os.urandom(16).hex()
        patience = _TOKEN_SECONDS + REQUEST_THREADS * lanes / rate if rate else None
        self._command = _Command(id_, _digests(settings, id_), patience)
        _mark_store(store, id_)
        try:
            self._client: Any = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise WorkerError(f"--scheduler: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._entrance, self._closed = _entrance_for(RELEASE), threading.Event()
        try:
            check = pickle.dumps((_check, self._command))
            answers = self._client.run(self._entrance, check, on_error="return")
            for answer in filter(None, answers.values()):
                raise _explained(answer)
        except BaseException:
            self._client.close()
            raise
        self.workers = len(answers)
        if rate:
            tokens = distributed.Queue(id_, self._client, maxsize=1)
            threading.Thread(target=self._pace, args=[tokens, rate], daemon=True).start()

    def submit(self, shard: Shard) -> Future[ShardReport]:
        task = pickle.dumps((_run, self._command, shard))
        try:
            future: Future[ShardReport] = self._executor.submit(self._entrance, task)
        except Exception:  # Dask has no type for a client that has lost its scheduler.
            raise _explained(CancelledError()) from None
        return future

    def report(self, future: Future[ShardReport]) -> ShardReport:
        try:
            answer = future.result()
        except Exception as error:
            raise _explained(error) from None
        if not isinstance(answer, ShardReport):
            raise _explained(answer)
        return answer

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown(wait=False)
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                task = pickle.dumps((_dismiss, self._command.id))
                self._client.run(self._entrance, task, on_error="ignore")
        self._client.close()

    def _pace(self, tokens: Any, rate: float) -> None:
        with suppress(Exception):  # The scheduler is gone, which the shards will report.
            tokens.put(None)
            while not self._closed.wait(1 / rate):
                tokens.put(None)  # It waits until the last one has been taken.


def _entrance_for(release: str) -> Callable[..., object]:
    """What a worker calls with a pickled task. It gives the task's result, or a refusal's text.

    An inner function is sent whole, so that even a worker without this module can answer. To
    unpickle a task of another release would end it, and the job would wait for the next.
    """

    def facade_shard(task: bytes, dask_worker: Any = None) -> object:
        try:
            own = "version " + import_module("facade.bulk.cluster").RELEASE
        except ImportError:
            own = "an older version or none"
        if own == f"version {release}":
            function, *arguments = pickle.loads(task)
            answer = function(*arguments)
        else:
            answer = f"it has {own} of ogc-facade, and not {release}"
        if not isinstance(answer, str):
            return answer
        address = (dask_worker or distributed.get_worker()).address
        return f"Worker {address} is refused: {answer.rstrip('.')}."

    return facade_shard


def _explained(answer: object) -> WorkerError:
    if isinstance(answer, str):
        return WorkerError(answer)
    if isinstance(answer, distributed.KilledWorker):
        return WorkerError("Several workers in turn have died of one shard; see their logs.")
    if isinstance(answer, CancelledError):
        return WorkerError("The scheduler is gone. The same command goes on from here.")
    return WorkerError(f"The cluster has failed with {type(answer).__name__}; see its logs.")


def _digests(settings: Settings, salt: str) -> dict[str, str]:
    """A digest of each part of the settings that tiles depend on. Folders may differ."""
    parts = settings.model_dump(include={"backends", "collections", "grids", "limits"})
    backends = parts.pop("backends")
    parts |= {f"backends.{name}": backends[name] for name in backends}

    def text(value: object) -> str:
        return value.name if isinstance(value, Path) else str(value)

    return {n: digest_of(salt, json.dumps(parts[n], sort_keys=True, default=text)) for n in parts}


def _mark_store(store: RemoteStore, id_: str) -> None:
    def added(data: bytes) -> bytes:
        return b"\n".join([*data.split()[-_KEPT_COMMANDS:], id_.encode()])

    change_file(store, _COMMANDS, added)


# The rest runs in Dask's workers. Each has a `Worker` for a command, and when that was last used.
_WORKERS: dict[str, tuple[Worker, float]] = {}
_LOCK = threading.Lock()


def _run(command: _Command, shard: Shard) -> ShardReport | str:
    try:
        with _LOCK:
            if known := _WORKERS.get(command.id):
                worker = known[0]
            else:
                worker = _worker_for(_settings_for(command), command, shard.job.seeds)
            _WORKERS[command.id] = worker, (now := time.monotonic())
            for id_, (_, used) in list(_WORKERS.items()):
                if used < now - _IDLE_SECONDS:
                    _dismiss(id_)
        return worker.run(shard)
    except FacadeError as error:
        return str(error)


def _check(command: _Command) -> str | None:
    try:
        _settings_for(command)
    except FacadeError as error:
        return str(error)
    return None


def _dismiss(id_: str) -> None:
    if known := _WORKERS.pop(id_, None):
        known[0].engine.close()


def _settings_for(command: _Command) -> Settings:
    digests = _digests(settings := load_settings(None), command.id)
    if differing := {name for name, _ in digests.items() ^ command.settings.items()}:
        raise WorkerError(f"its settings differ in {', '.join(sorted(differing))}")
    return settings


def _worker_for(settings: Settings, command: _Command, is_seeding: bool) -> Worker:
    keep_freed_memory()
    engine, found = Engine(settings, is_seeding=is_seeding, polls=False), list[bytes]()
    try:
        if store := engine.cache.remote:
            store.update_file(_COMMANDS, found.append)
        if not any(command.id.encode() in data for data in found):
            raise WorkerError("its settings lead to another store, so its tiles would be lost")
        return Worker(engine, _paced(command.id, command.patience) if command.patience else None)
    except BaseException:
        engine.close()
        raise


def _paced(queue: str, patience: float) -> Callable[[], None]:
    tokens = distributed.Queue(queue, distributed.get_client(), maxsize=1)

    def pace() -> None:
        try:
            tokens.get(timeout=patience)
        except TimeoutError:
            raise Abandoned("The command has ended.") from None

    return pace
