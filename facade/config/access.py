"""`access`: who may call, and what each role gets."""

import hashlib
from collections import Counter
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from facade.config.fields import BearerToken, File, Names, Section, Url, like, matches, one_or_many

ANYONE = "anyone"
# Where a client puts its key in an address, and the headers that may say who it is.
KEY_PARAMETER = "api_key"
CREDENTIAL_HEADERS = ("Authorization", "X-API-Key")


def _some(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or not all(name.strip() for name in names):
        raise ValueError("needs at least one name, and no empty one")
    return names


def _ids(globs: tuple[str, ...]) -> tuple[str, ...]:
    if several := next((glob for glob in globs if "," in glob), None):
        raise ValueError(f"no id holds a comma; for several, write [{several}]")
    return globs


def _sha256(text: str) -> str:
    if len(text := text.strip().lower()) != 64 or text.strip("0123456789abcdef"):
        raise ValueError("must be 64 hexadecimal digits, as sha256sum prints them")
    return text


SomeNames = Annotated[Names, AfterValidator(_some)]
_KeyName = Annotated[str, like(r"\w[\w.@-]*", "be a name of letters, digits and _ . @ -")]


class KeySettings(Section):
    """`access.keys.NAME`: an API key, and the roles of whoever has it."""

    key: BearerToken | None = Field(default=None, repr=False)
    key_sha256: Annotated[str, AfterValidator(_sha256)] | None = Field(default=None, repr=False)
    """An API key of at least 16 ASCII characters, or else its SHA-256 in hexadecimal."""
    roles: SomeNames
    """The roles of whoever has the key."""

    @property
    def digest(self) -> bytes:
        """The key's SHA-256."""
        if self.key_sha256:
            return bytes.fromhex(self.key_sha256)
        return hashlib.sha256((self.key or "").encode()).digest()

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if bool(self.key) == bool(self.key_sha256):
            raise ValueError("needs either key or key_sha256")
        return self


class OidcSettings(Section):
    """`access.oidc`: the OpenID Connect provider whose tokens are taken."""

    issuer: Url
    """The provider, exactly as its tokens' `iss` has it. Use `https://`. It needs
    `pip install '.[oidc]'`."""
    audience: SomeNames
    """Names of which a token's `aud` must hold one."""
    roles_claim: Annotated[str, Field(min_length=1)] = "roles"
    """The dotted path of the claim with the roles. Its names may hold dots too."""
    ca_bundle: File | None = None
    """The certificate authorities to trust for the provider. Default: as for a backend."""

    @property
    def discovery_url(self) -> str:
        return self.issuer.rstrip("/") + "/.well-known/openid-configuration"


class RuleSettings(Section):
    """An item of `access.rules`: what some roles are granted."""

    roles: SomeNames
    """The roles that a rule is for. Every caller has `anyone`."""
    collections: Annotated[SomeNames, AfterValidator(_ids)]
    """The ids that it grants, or globs such as `"city.*"`."""
    excepted: Annotated[Names, AfterValidator(_ids)] = Field(default=(), alias="except")
    """Ids or globs that it leaves out of those."""
    area: File | None = None
    """A file with the area that it grants, as for `clip`."""
    info: bool = True
    """With `false`, it grants no feature info and no vector tiles."""

    def grants(self, collection_id: str) -> bool:
        return matches(collection_id, self.collections) and not matches(
            collection_id, self.excepted
        )


class AccessSettings(Section):
    """`access`: once it is there, whatever no rule grants is closed."""

    keys: dict[_KeyName, KeySettings] = Field(default={})
    """API keys, each under the name that logs and metrics call it."""
    oidc: OidcSettings | None = None
    """The OpenID Connect provider whose tokens are taken."""
    rules: Annotated[tuple[RuleSettings, ...], one_or_many] = ()
    """A caller has all that the rules grant to their roles."""

    @model_validator(mode="after")
    def _has_distinct_keys(self) -> Self:
        uses = Counter(key.digest for key in self.keys.values())
        if twins := [name for name, key in self.keys.items() if uses[key.digest] > 1]:
            raise ValueError(f"the keys of {' and '.join(twins[:2])} are the same")
        return self
