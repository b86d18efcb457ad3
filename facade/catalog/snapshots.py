"""The last good capabilities on disk: the server's own bytes, which any release can read anew."""

import hashlib
import io
import json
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
        self._failures = FailureLog("The catalog folder")

    def checked_at(self) -> float:
        """When the documents were last found current; 0 if there are none."""
        try:
            return self._path.stat().st_mtime
        except OSError:
            return 0

    def read(self) -> Documents:
        """The documents in their order; none if the file is missing or damaged."""
        try:
            with zipfile.ZipFile(self._path) as archive:
                documents = Documents({name: archive.read(name) for name in archive.namelist()})
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error):
            return Documents()
        with suppress(ValueError, TypeError):
            seconds, fingerprint = json.loads(archive.comment)
            validators = {
                member.filename: tuple((name, value) for name, value in json.loads(member.comment))
                for member in archive.infolist()
            }
            documents = Documents(documents.bodies, validators, float(seconds), fingerprint)
        return documents

    def write(self, documents: Documents) -> None:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.comment = json.dumps([documents.seconds, documents.fingerprint]).encode()
            for name, body in documents.bodies.items():
                archive.writestr(name, body)
                comment = json.dumps(documents.validators.get(name, ()))
                archive.getinfo(name).comment = comment.encode()
        try:
            write_whole(self._path, buffer.getvalue())
        except OSError as error:
            self._failures.add(error.strerror or "error")

    def lock(self, patience: float) -> AbstractContextManager[bool]:
        """The lock that lets one worker ask the backend for all."""
        return file_lock(self._path.with_suffix(".lock"), patience)
