"""How collections are listed: in which folders and order, and with what CRSs and metadata."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from facade.catalog.collection import Collection
from facade.config.metadata import LicenseSettings, ListingSettings
from facade.config.settings import ServiceSettings
from facade.errors import ConfigError
from facade.geo.crs import Crs, UnknownCrs, find_crs
from facade.model.layer import Layer
from facade.model.metadata import ISO_19115, Contact, Inspire, License, Link, ServiceMetadata


@dataclass
class Folder:
    """The collections and further folders under one title of the setting `group`.

    `collection` is the one that stands for the folder. It is also the first of the `entries`.
    """

    path: tuple[str, ...]
    entries: "list[Folder | Collection]" = field(default_factory=list)
    collection: Collection | None = None

    @property
    def children(self) -> "list[Folder | Collection]":
        """The entries, without the collection that stands for it."""
        return [entry for entry in self.entries if entry is not self.collection]

    @property
    def collections(self) -> list[Collection]:
        """Those in it, at any depth."""
        return [c for e in self.entries for c in (e.collections if isinstance(e, Folder) else [e])]


def top_folder(collections: Iterable[Collection]) -> Folder:
    """All that is not listed inside a server's group. A folder stands where its first entry is."""
    folders: dict[tuple[str, ...], Folder] = {(): Folder(())}

    def folder_at(path: tuple[str, ...]) -> Folder:
        if path not in folders:
            folders[path] = Folder(path)
            folder_at(path[:-1]).entries.append(folders[path])
        return folders[path]

    for collection in collections:
        if collection.folder is not None:
            folder = folder_at(collection.folder)
            folder.collection = collection
            folder.entries.insert(0, collection)
        elif collection.folders or not collection.parents:
            folder_at(collection.folders).entries.append(collection)
    return folders[()]


def in_order(collections: Iterable[Collection], settings: ServiceSettings) -> list[Collection]:
    """Those that `service.order` names, and then the others as they come."""
    places = {id_: place for place, id_ in enumerate(dict.fromkeys(settings.order))}
    return sorted(collections, key=lambda collection: places.get(collection.id, len(places)))


def further_crss(settings: ServiceSettings) -> dict[str, Crs]:
    """Those of `service.crs`, by their spelling there. Raises ConfigError."""
    try:
        return {spelling: find_crs(spelling) for spelling in settings.crs}
    except UnknownCrs as error:
        raise ConfigError(f"service.crs: {error}") from None


def with_metadata(layer: Layer, settings: ListingSettings) -> Layer:
    """The layer, with the settings' keywords, record and licence in place of its own."""
    if settings.keywords is not None:
        layer = replace(layer, keywords=settings.keywords)
    if settings.metadata_url:
        layer = replace(layer, metadata=(Link(settings.metadata_url, standard=ISO_19115),))
    return replace(layer, license=_license(settings.license)) if settings.license else layer


def configured_metadata(settings: ServiceSettings) -> ServiceMetadata:
    """What the settings say of the service."""
    contact, inspire = Contact(**settings.contact.model_dump(exclude_none=True)), settings.inspire
    return ServiceMetadata(
        keywords=settings.keywords,
        contact=contact if any(contact) else None,
        license=_license(settings.license) if settings.license else None,
        fees=settings.fees,
        access_constraints=settings.access_constraints,
        inspire=Inspire(inspire.language, Link(inspire.metadata_url)) if inspire else None,
    )


def _license(settings: LicenseSettings) -> License:
    return License(settings.name or settings.url or "", settings.url)
