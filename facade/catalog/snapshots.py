"""The last good capabilities on disk: the server's own bytes, which any release can read anew."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from facade.cache.files import file_lock, write_whole
from facade.cache.store import FailureLog

FORMAT_VERSION = 1


def document_name(url: str) -> str:
    """The name of a document in a snapshot: a digest, as its URL may hold secrets."""
    return hashlib.sha256(url.encode()).hexdigest()


class Snapshot:
    """A ZIP of the documents of one service. Its time is when they were last found current."""

    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / f"catalog-v{FORMAT_VERSION}" / f"{name}.zip"
        self._failures = FailureLog("The catalog folder")

    def checked_at(self) -> float:
        """When the documents were last found current; 0 if there are none."""
        try:
            return self._path.stat().st_mtime
        except OSError:
            return 0

    def read(self) -> dict[str, bytes]:
        """The documents by `document_name`, in their order; none if missing or damaged."""
        try:
            with zipfile.ZipFile(self._path) as archive:
                return {name: archive.read(name) for name in archive.namelist()}
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error):
            return {}

    def write(self, documents: Mapping[str, bytes]) -> None:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, body in documents.items():
                archive.writestr(name, body)
        try:
            write_whole(self._path, buffer.getvalue())
        except OSError as error:
            self._failures.add(error.strerror or "error")

    def lock(self, patience: float) -> AbstractContextManager[bool]:
        """The lock that lets one worker ask the backend for all."""
        return file_lock(self._path.with_suffix(".lock"), patience)
