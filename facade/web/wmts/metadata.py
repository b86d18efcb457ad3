"""The elements of WMTS capabilities that describe the service and its layers for catalogues."""

from collections.abc import Callable, Iterator, Sequence

from facade.backends.wmts.capabilities import CONTACT_PATHS
from facade.backends.xml import XLINK_HREF, Element
from facade.catalog.collection import Collection
from facade.catalog.listing import Folder
from facade.model.layer import Layer
from facade.model.metadata import Contact, ServiceMetadata
from facade.web.wmts.parameters import OWS
from facade.web.xml import XLINK, element


def ows(tag: str, *content: Element | str | None, **attributes: object) -> Element:
    return element(f"{{{OWS}}}{tag}", *content, **attributes)


def keywords(words: Sequence[str]) -> Element | None:
    return ows("Keywords", *(ows("Keyword", word) for word in words)) if words else None


def terms(metadata: ServiceMetadata) -> Iterator[Element]:
    """The end of ServiceIdentification: the fees, the constraints and the licence."""
    if metadata.fees:
        yield ows("Fees", metadata.fees)
    for text in (metadata.access_constraints, metadata.license.text if metadata.license else ""):
        if text:
            yield ows("AccessConstraints", text)


def provider(contact: Contact, title: str, site: str) -> Element:
    """The ServiceProvider, which must have a name and a site even if the contact has none."""
    name = ows("ProviderName", contact.organization or title)
    link = ows("ProviderSite", **{XLINK_HREF: contact.url or site})
    top = ows("ServiceProvider", name, link, ows("ServiceContact"))
    for field, path in CONTACT_PATHS.items():
        if "/" in path and (text := getattr(contact, field)):
            *parents, tag = path.split("/")
            node = top
            for parent in parents:
                if node.find(f"{{{OWS}}}{parent}") is None:
                    node.append(ows(parent))
                node = node[-1]
            node.append(ows(tag, text))
    return top


def layer_links(layer: Layer) -> Iterator[Element]:
    """A Metadata element for each of the layer's records, and one for its licence."""
    for link in layer.metadata:
        yield ows("Metadata", **{XLINK_HREF: link.href})
    if licence := layer.license:
        facts = {"href": licence.url, "role": "license", "title": licence.name}
        yield ows("Metadata", **{f"{{{XLINK}}}{key}": value for key, value in facts.items()})


def themes(parent: Folder, layers_of: Callable[[Collection], list[str]]) -> Iterator[Element]:
    """A Theme for each folder inside that is not empty. `layers_of` names what an entry lists."""
    for folder in (entry for entry in parent.entries if isinstance(entry, Folder)):
        names = (n for e in folder.entries if isinstance(e, Collection) for n in layers_of(e))
        references = (element("LayerRef", name) for name in dict.fromkeys(names))
        if inside := [*themes(folder, layers_of), *references]:
            path = "/".join(title.replace("/", "%2F") for title in folder.path)
            yield element("Theme", ows("Title", folder.path[-1]), ows("Identifier", path), *inside)
