"""The last good capabilities on disk: the server's own bytes, which any release can read anew."""

import hashlib
import io
import json
import os
import re
import time
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import NamedTuple

from facade.backends.http.freshness import Validators
from facade.cache.files import file_lock, write_whole
from facade.cache.store import FailureLog

FORMAT_VERSION = 1
_SHARED_HEAD = re.compile(rb"OGCS1 (\d{1,12}\.\d+)\n")  # In a store, the ZIP follows its time.
_CLOCK_SLACK_SECONDS = 60
_DAMAGE = OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error


def document_name(url: str) -> str:
    """The name of a document in a snapshot: a digest, as its URL may hold secrets."""
    return hashlib.sha256(url.encode()).hexdigest()


class Documents(NamedTuple):
    """One reading of a service: the bodies and the validators, by `document_name`.

    It took `seconds`, and was made with the settings that have this `fingerprint`.
    """

    bodies: Mapping[str, bytes] = {}
    validators: Mapping[str, Validators] = {}
    seconds: float = 0
    fingerprint: str = ""


class Snapshot:
    """A ZIP of the documents of one service. Its time is when they were last found current.

    The rest of `Documents` is in the ZIP's comments, which may be missing.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / f"catalog-v{FORMAT_VERSION}" / f"{name}.zip"
        self._unwritten = 0.0, b""  # The time and the ZIP, where the folder has not taken it.
        self._failures = FailureLog("The catalog folder")

    def checked_at(self) -> float:
        """When the documents were last found current; 0 if there are none."""
        try:
            return max(self._path.stat().st_mtime, self._unwritten[0])
        except OSError:
            return self._unwritten[0]

    def read(self) -> Documents:
        """The documents in their order; none if the file is missing or damaged."""
        return _unpacked(self._packed())

    def write(self, documents: Documents) -> None:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.comment = json.dumps([documents.seconds, documents.fingerprint]).encode()
            for name, body in documents.bodies.items():
                archive.writestr(name, body)
                comment = json.dumps(documents.validators.get(name, ()))
                archive.getinfo(name).comment = comment.encode()
        self._keep(buffer.getvalue())

    def exchange(self, shared: bytes, *, takes_newer: bool) -> bytes | None:
        """Compare it with a store's copy, and take that if it is newer. Gives ours, if that is."""
        head, their_time, theirs = _SHARED_HEAD.match(shared), 0.0, b""
        # A time in the future, from a wrong clock, would stand for ever.
        if head and float(head[1]) < time.time() + _CLOCK_SLACK_SECONDS:
            their_time, theirs = float(head[1]), shared[head.end() :]
        our_time, ours = self.checked_at(), self._packed()
        our_contents, their_contents = _contents(ours), _contents(theirs)
        if our_contents == their_contents:
            return None
        if (their_time > our_time or not our_contents) and _unpacked(theirs).bodies:
            if takes_newer and self.checked_at() == our_time:
                self._keep(theirs, their_time)
            return None
        return b"OGCS1 %.3f\n%s" % (our_time, ours) if _unpacked(ours).bodies else None

    def lock(self, patience: float) -> AbstractContextManager[bool]:
        """The lock that lets one worker ask the backend for all."""
        return file_lock(self._path.with_suffix(".lock"), patience)

    def _packed(self) -> bytes:
        when, unwritten = self._unwritten
        with suppress(OSError):
            return unwritten if when > self._path.stat().st_mtime else self._path.read_bytes()
        return unwritten

    def _keep(self, packed: bytes, when: float | None = None) -> None:
        try:
            write_whole(self._path, packed)
            if when:
                os.utime(self._path, (when, when))
            self._unwritten = 0, b""
        except OSError as error:
            self._unwritten = when or time.time(), packed
            self._failures.add(error)


def _contents(packed: bytes) -> set[tuple[str, int, int]]:
    """What tells the documents from others, without unpacking them."""
    with suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {(member.filename, member.file_size, member.CRC) for member in archive.infolist()}
    return set()


def _unpacked(packed: bytes) -> Documents:
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            documents = Documents({name: archive.read(name) for name in archive.namelist()})
    except _DAMAGE:
        return Documents()
    with suppress(ValueError, TypeError):
        seconds, fingerprint = json.loads(archive.comment)
        validators = {
            member.filename: tuple((name, value) for name, value in json.loads(member.comment))
            for member in archive.infolist()
        }
        documents = Documents(documents.bodies, validators, float(seconds), fingerprint)
    return documents
