"""The default cache folder, which several settings files may share without meaning to."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from facade.cache.disk import DiskStore
from facade.cache.entry import digest_of
from facade.cache.files import write_whole
from facade.config import CacheSettings
from facade.config.fields import readable_size
from facade.config.settings import default_cache_dir
from facade.errors import ConfigError

logger = logging.getLogger(__name__)
_NOTES = "settings-v1"  # The folder with a note for each settings file.
_OVERSHOOT = 1.1  # A store is evicted from only after it has passed its cap.


def join_default_folder(settings: CacheSettings) -> None:
    """Note whether this settings file keeps its tiles there, and warn if it is not alone."""
    if (notes := _notes()) and settings.file:
        note = notes / f"{digest_of(str(settings.file))[:16]}.json"
        with suppress(OSError):  # Then no tile can be written there either.
            if _keeps_tiles_there(settings):
                write_whole(note, json.dumps([str(settings.file), settings.max_size]).encode())
            else:
                note.unlink()
    if _keeps_tiles_there(settings):
        size = DiskStore(settings.dir, room := room_for(settings)).size
        if size > room * _OVERSHOOT:
            logger.warning(
                "The default cache folder %s holds %s, so tiles will be evicted down to "
                "cache.max_size. If they are those of other settings, set cache.dir",
                *(settings.dir, readable_size(size)),
            )


def room_for(settings: CacheSettings) -> int:
    """The cap of the disk store. In the default folder it is the largest of those who use that."""
    others = _others(settings) if _keeps_tiles_there(settings) else {}
    room = max([settings.max_size, *others.values()])
    if others:
        logger.warning(
            "The default cache folder %s also holds the tiles of %s. Past %s in all, the largest "
            "cache.max_size, each evicts the other's: give each a cache.dir of its own",
            *(settings.dir, ", ".join(sorted(others)), readable_size(room)),
        )
    return room


def _notes() -> Path | None:
    with suppress(ConfigError):
        return default_cache_dir() / _NOTES
    return None


def _keeps_tiles_there(settings: CacheSettings) -> bool:
    return settings.dir / _NOTES == _notes() and not settings.is_shared


def _others(settings: CacheSettings) -> dict[str, int]:
    """The `max_size` of each other settings file that has used the folder, and still exists."""
    found = {}
    for note in (settings.dir / _NOTES).glob("*.json"):
        with suppress(OSError, ValueError, TypeError):
            file, max_size = json.loads(note.read_bytes())
            if Path(file).exists() and not (settings.file and settings.file.samefile(file)):
                found[file] = int(max_size)
    return found
