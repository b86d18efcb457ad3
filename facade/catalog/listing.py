"""How collections are listed: in which folders, and with what metadata from the settings."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from facade.catalog.collection import Collection
from facade.config.metadata import LicenseSettings, ListingSettings
from facade.config.schema import ServiceSettings
from facade.model.layer import Layer
from facade.model.metadata import ISO_19115, Contact, Inspire, License, Link, ServiceMetadata


@dataclass
class Folder:
    """The collections and further folders under one title of the setting `group`."""

    path: tuple[str, ...]
    entries: "list[Folder | Collection]" = field(default_factory=list)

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
        if collection.folders or not collection.parents:
            folder_at(collection.folders).entries.append(collection)
    return folders[()]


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
