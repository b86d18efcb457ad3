"""What catalogues and people are told of a service or a layer, beside its maps."""

from dataclasses import dataclass
from typing import NamedTuple

ISO_19115 = "ISO19115:2003"


@dataclass(frozen=True, slots=True)
class Link:
    """An address that may be shown to clients. `standard` is that of a metadata record."""

    href: str
    media_type: str | None = None
    standard: str | None = None


class License(NamedTuple):
    """The terms on which maps may be used."""

    name: str
    url: str | None = None

    @property
    def text(self) -> str:
        """Its name and address in one line."""
        return self.name if self.url in (None, self.name) else f"{self.name} ({self.url})"


class Contact(NamedTuple):
    """Who answers for a service. What is not known is blank."""

    organization: str = ""
    name: str = ""
    position: str = ""
    email: str = ""
    phone: str = ""
    fax: str = ""
    address_type: str = ""
    address: str = ""
    city: str = ""
    region: str = ""
    postcode: str = ""
    country: str = ""
    url: str = ""


class InspireElement(NamedTuple):
    """An element of INSPIRE's common schema, by its local name and that of its `xsi:type`."""

    name: str
    text: str = ""
    children: "tuple[InspireElement, ...]" = ()
    type: str | None = None


class Inspire(NamedTuple):
    """INSPIRE's extended capabilities: a link to the service's record, or the `record` itself.

    A record lacks its locator, which is the address at which it is served.
    """

    language: str
    metadata_url: Link | None
    record: tuple[InspireElement, ...] = ()


class ServiceMetadata(NamedTuple):
    """A service's keywords, contact and terms of use."""

    keywords: tuple[str, ...] = ()
    contact: Contact | None = None
    license: License | None = None
    fees: str = ""
    access_constraints: str = ""
    inspire: Inspire | None = None

    def filled_from(self, other: "ServiceMetadata") -> "ServiceMetadata":
        """With the other's parts in place of those that it lacks. Two contacts are never mixed."""
        return other._replace(**{part: own for part, own in self._asdict().items() if own})
