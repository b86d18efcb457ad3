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
    """URLs may hold secrets, so they are not stored."""
    return hashlib.sha256(url.encode()).hexdigest()


class Snapshot:
    """A ZIP of the documents of one service. Its time is when they were last found current."""

    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / f"catalog-v{FORMAT_VERSION}" / f"{name}.zip"
        self._failures = FailureLog("The catalog folder")

    def checked_at(self) -> float:
        try:
            return self._path.stat().st_mtime
        except OSError:
            return 0

    def read(self) -> dict[str, bytes]:
        """By `document_name`, in the order they were read; empty if missing or damaged."""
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
        return file_lock(self._path.with_suffix(".lock"), patience)
