"""`translate`: the OGC API's URL for an old one."""

import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import quote

import click

from facade.errors import BadRequest, FacadeError

if TYPE_CHECKING:
    from pydantic import TypeAdapter

    from facade.web.migration.layer_mapping import LayerMapping
    from facade.web.migration.old_addresses import DescribedPaths

T = TypeVar("T")
# To connect, and to answer: a facade that has just started waits for its backends.
_TIMEOUT = (3, 20)


@click.command()
@click.option("--to", "root", required=True, metavar="ROOT", help="The facade's address.")
@click.option("--backend", metavar="NAME", help="The backend whose layer names the URLs use.")
@click.option("--offline", is_flag=True, help="Do not ask the facade for its ids; guess them.")
@click.option("--api-key", envvar="FACADE_API_KEY", show_envvar=True, help="The key to ask with.")
@click.argument("urls", nargs=-1, metavar="[URL]...")
def translate(
    root: str, backend: str | None, offline: bool, api_key: str | None, urls: tuple[str, ...]
) -> None:
    """Print the OGC API URL for each WMS or WMTS request, or old tile address.

    With no URL, or with -, reads standard input: a URL, path, query or access log entry on each
    line. Exits 1 if any could not be translated.
    """
    from facade.cutover.access_logs import logged_request, pasted_address
    from facade.web.migration import translation

    root = _checked(root)
    facade, failed = _RemoteMappings(root, offline, api_key), False
    paths = translation.KnownPaths(facade.paths())
    for number, line in _lines(urls):
        address = pasted_address(logged.target if (logged := logged_request(line)) else line)
        try:
            path, warnings = translation.translate(address, facade.look_up, paths, backend)
        except FacadeError as error:
            # By its number, as the line itself may hold a key.
            click.echo(f"line {number}: error: {error}", err=True)
            failed = True
            continue
        for warning in warnings:
            click.echo(f"line {number}: warning: {warning}", err=True)
        click.echo(root + path)
    if failed:
        raise SystemExit(1)


def _checked(root: str) -> str:
    if not re.fullmatch(r"https?://[^/?#\s]+[^?#\s]*", root):
        raise click.BadParameter("expected an http:// or https:// address", param_hint="--to")
    return root.rstrip("/")


def _lines(urls: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    stdin = (line.decode(errors="replace") for line in sys.stdin.buffer)
    lines = (line for url in urls or ["-"] for line in (stdin if url == "-" else [url]))
    return ((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip())


class _RemoteMappings:
    """The layer mappings and the old paths of a running facade.

    Asks about each layer once, and no more at all once the facade has proved unreachable.
    """

    def __init__(self, root: str, offline: bool, key: str | None) -> None:
        self._root, self._login = root, ("", key) if key else None
        self._answers: dict[tuple[str | None, str], LayerMapping | str | None] = {}
        self._offline = False
        if offline:
            self._give_up("The facade is not asked")

    def paths(self) -> "DescribedPaths":
        from facade.web.migration.old_addresses import DESCRIBED_PATHS

        answer = self._ask(None, None, DESCRIBED_PATHS)
        return answer if isinstance(answer, dict) else {}

    def look_up(self, backend: str | None, name: str) -> "LayerMapping | None":
        from pydantic import TypeAdapter

        from facade.web.migration.layer_mapping import LayerMapping

        if (backend, name) not in self._answers:
            self._answers[backend, name] = self._ask(backend, name, TypeAdapter(LayerMapping))
        if isinstance(answer := self._answers[backend, name], str):
            raise BadRequest(answer)
        return answer

    def _ask(self, backend: str | None, name: str | None, kind: "TypeAdapter[T]") -> T | str | None:
        """The answer, or the facade's reason why there is none."""
        import requests

        from facade.web.ogcapi.problems import PROBLEM_JSON

        if self._offline:
            return None
        address = f"{self._root}/wms" + (f"/{quote(backend, safe='')}" if backend else "")
        query = {"REQUEST": "DescribeSuccessor", "LAYER": name}
        try:
            reply = requests.get(address, query, auth=self._login, timeout=_TIMEOUT)
            if reply.status_code == 401:
                return "The facade needs a key that it knows; set FACADE_API_KEY."
            if reply.headers.get("Content-Type") == PROBLEM_JSON:
                return str(reply.json()["detail"])
            reply.raise_for_status()
            return kind.validate_json(reply.content)
        except (requests.RequestException, ValueError, KeyError):
            self._give_up("No facade answers at ROOT")
            return None

    def _give_up(self, reason: str) -> None:
        self._offline = True
        click.echo(
            f"warning: {reason}, so ids are guessed from the layers' names. "
            "They are wrong where a prefix or an id is set, or two backends share a name.",
            err=True,
        )
