"""Where a command's settings come from: bare URLs and files of tiles, or a settings file."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import click

from facade.config import Settings, load_settings, parse_settings
from facade.config.files import FilesSettings
from facade.errors import ConfigError, UpstreamError

urls_argument = click.argument("urls", nargs=-1, metavar="[URL|FILE]...")
config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The settings file.  [default: $FACADE_CONFIG, else ./backends.yaml]",
)


def file_settings(config: Path | None) -> Settings | None:
    """Those of the settings file; None if none is named and there is no ./backends.yaml."""
    has_file = config or os.environ.get("FACADE_CONFIG") or Path("backends.yaml").exists()
    return load_settings(config) if has_file else None


def settings_from(urls: Sequence[str], config: Path | None) -> Settings:
    """The settings for bare URLs, whose protocols are detected, or else those of the file."""
    if urls and config:
        raise click.UsageError("Give either URLs or --config.")
    if not urls:
        if (settings := file_settings(config)) is None:
            raise click.UsageError("Give a server's URL, or settings: there is no ./backends.yaml.")
        return settings
    backends = {}
    for number, url in enumerate(urls, 1):
        if "://" not in url and Path(url).exists():
            stem = re.sub(r"[^\w.-]+", "-", Path(url).resolve().stem).strip(".-") or "files"
            backends[f"{stem}{number}" if stem in backends else stem] = _files(url)
            continue
        if "://" not in url:
            raise ConfigError(f"Argument {number} is no http:// or https:// URL, and no file.")
        kind = _kind_of(url, number)
        # Named by protocol, as a backend's name shows in answers and its address must not.
        backends[f"{kind}{number}" if kind in backends else kind] = {kind: url}
    return parse_settings({"backends": backends})


def require_ownership(folder: Path) -> None:
    """Refuse a cache folder that is another user's.

    What `sudo` would leave there, the service could neither read nor replace.
    """
    if not is_ours(folder):
        raise click.ClickException(f"The cache in {folder} is another user's; run this as them.")


def is_ours(folder: Path) -> bool:
    owners = {os.geteuid()}
    with suppress(OSError):
        owners |= {store.stat().st_uid for store in folder.glob("*-v*")}
    return len(owners) == 1


def _files(path: str) -> dict[str, str]:
    from facade.backends.files.opening import open_files

    try:
        open_files(FilesSettings(path=Path(path)), "files", {})
    except UpstreamError as error:
        raise ConfigError(f"{path}: {error}") from None
    return {"files": path}


def _kind_of(url: str, number: int) -> str:
    from facade.backends.discovery import detect_kind
    from facade.backends.http.client import BackendClient

    name = f"URL-{number}"
    client = BackendClient(name, parse_settings({"backends": {name: {"wms": url}}}).backends[name])
    try:
        return detect_kind(url, client.document)
    except UpstreamError as error:
        # A server that is down must not stop the start, if its address says what it is.
        if named := re.search(r"wmts|wms|tms", "".join(urlsplit(url)[2:4]).lower()):
            return named[0]
        detail = client.scrub(str(error))
        raise ConfigError(f"Cannot tell the protocol of URL {number}: {detail}") from None
    finally:
        client.close()
