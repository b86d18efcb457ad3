"""HTTP Digest authentication (RFC 7616).

That of `requests` works only inside its own sessions, which the transport does without.
"""

import hashlib
import re
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from secrets import token_hex

from requests.utils import parse_dict_header

from facade.backends.http.transport import Reply

_HASHES = {"SHA-512-256": "sha512_256", "SHA-512": "sha512", "SHA-256": "sha256", "MD5": "md5"}


@dataclass
class Challenge:
    """A server's challenge, and how often its nonce has been used."""

    fields: Mapping[str, str]
    count: int = 0

    @property
    def hash_name(self) -> str | None:
        return _HASHES.get(self.fields.get("algorithm", "MD5").upper().removesuffix("-SESS"))

    @property
    def can_be_met(self) -> bool:
        qualities = re.split(r"[ ,]+", self.fields.get("qop", "auth"))
        return bool(self.hash_name) and "nonce" in self.fields and "auth" in qualities

    def response(
        self, username: str, password: str, path: str, client_nonce: str, method: str
    ) -> str:
        """The Authorization header for a request for the path."""

        def digest(*parts: str) -> str:
            return hashlib.new(self.hash_name or "", ":".join(parts).encode("latin-1")).hexdigest()

        self.count += 1
        realm, nonce, count = (
            self.fields.get("realm", ""),
            self.fields["nonce"],
            f"{self.count:08x}",
        )
        # Headers are read and written as Latin-1, so this passes the bytes of UTF-8.
        user, word = (text.encode().decode("latin-1") for text in (username, password))
        key = digest(user, realm, word)
        if (algorithm := self.fields.get("algorithm", "")).lower().endswith("-sess"):
            key = digest(key, nonce, client_nonce)
        counted = (count, client_nonce, "auth") if "qop" in self.fields else ()
        quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": path}
        quoted["response"] = digest(key, nonce, *counted, digest(method, path))
        quoted |= {"opaque": self.fields["opaque"]} if "opaque" in self.fields else {}
        quoted |= {"cnonce": client_nonce} if counted else {}
        items = [f'{name}="{_escaped(value)}"' for name, value in quoted.items()]
        items += [f"algorithm={algorithm}"] if algorithm else []
        return "Digest " + ", ".join([*items, "qop=auth", f"nc={count}"] if counted else items)


class DigestLogin:
    """The `Login` by Digest.

    A nonce serves one request at a time, as servers refuse counts that arrive out of order.
    """

    def __init__(self, username: str, password: str) -> None:
        self._username, self._password = username, password
        self._idle: list[Challenge] = []
        self._responses: deque[str] = deque(maxlen=32)

    @property
    def secrets(self) -> Iterable[str]:
        return tuple(self._responses)

    def send(self, method: str, path: str, attempt: Callable[[str | None], Reply]) -> Reply:
        challenge = None
        with suppress(IndexError):
            challenge = self._idle.pop()
        reply = attempt(self._header(challenge, method, path) if challenge else None)
        if reply.status == 401 and (challenge := _best_challenge(reply)):
            reply = attempt(self._header(challenge, method, path))
        if challenge and reply.status != 401:
            self._idle.append(challenge)
        return reply

    def _header(self, challenge: Challenge, method: str, path: str) -> str:
        header = challenge.response(self._username, self._password, path, token_hex(12), method)
        self._responses.extend(re.findall(r'response="(\w+)"', header))
        return header


def _best_challenge(reply: Reply) -> Challenge | None:
    """The first that can be met: a server lists them in the order that it prefers."""
    for header in reply.headers.getlist("WWW-Authenticate"):
        for text in re.split(r"(?i)(?:^|,) *Digest +", " ".join(header.splitlines()))[1:]:
            fields: dict[str, str] = {}
            for name, value in parse_dict_header(text).items():  # type: ignore[no-untyped-call]
                if " " in name.strip() or value is None:  # Another scheme begins.
                    break
                fields[name.strip().lower()] = value
            if (challenge := Challenge(fields)).can_be_met:
                return challenge
    return None


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')
