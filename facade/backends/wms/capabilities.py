"""A WMS, from its capabilities."""

from facade.backends.capabilities.formats import best_info_format, picture_formats
from facade.backends.capabilities.metadata import MetadataPaths, read_metadata
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.documents import BackendProtocol, DocumentLoader
from facade.backends.kvp import endpoint, key_of, split_query
from facade.backends.wms.groups import hidden_members, with_also_draws
from facade.backends.wms.layers import LayerTree, respellings
from facade.backends.wms.requests import Wms
from facade.backends.xml import Element, href_of, strip_namespaces, text_of, to_number
from facade.errors import BackendError
from facade.model import media

ROOTS = ("WMS_Capabilities", "WMT_MS_Capabilities")
# Below ContactInformation, in the order of the schema.
CONTACT_PATHS = {
    "name": "ContactPersonPrimary/ContactPerson",
    "organization": "ContactPersonPrimary/ContactOrganization",
    "position": "ContactPosition",
    "address_type": "ContactAddress/AddressType",
    "address": "ContactAddress/Address",
    "city": "ContactAddress/City",
    "region": "ContactAddress/StateOrProvince",
    "postcode": "ContactAddress/PostCode",
    "country": "ContactAddress/Country",
    "phone": "ContactVoiceTelephone",
    "fax": "ContactFacsimileTelephone",
    "email": "ContactElectronicMailAddress",
}
_METADATA = MetadataPaths(
    "Service", "KeywordList/Keyword", "Service/ContactInformation", CONTACT_PATHS, "Capability"
)


def capabilities_urls(url: str, version: str | None) -> list[str]:
    """The GetCapabilities requests to try, in order.

    A server should answer 1.3.0 with the best that it has, but some just refuse. Some describe
    only what LAYERS names, though in a pasted GetMap that is more likely part of the request.
    """
    request = f"{endpoint(url)}SERVICE=WMS&REQUEST=GetCapabilities&VERSION="
    plain = [request + asked for asked in ([version] if version else ["1.3.0", "1.1.1"])]
    items = {key_of(item): item for item in split_query(url)[1]}
    named = [f"{each}&{items['layers']}" for each in plain if "layers" in items]
    return plain + named if "bbox" in items else named + plain


def read_wms(name: str, url: str, documents: DocumentLoader) -> Wms:
    """The WMS at `url`, as its capabilities describe it."""
    notes, settings = RepairLog(), documents.settings
    urls = capabilities_urls(url, settings.version)
    root, _, dialect = documents.first(urls, ROOTS, "WMS capabilities")
    strip_namespaces(root)
    version = _version(root, notes)
    spellings = picture_formats(_formats(root, "GetMap"))
    if not any(media_type in spellings for media_type in media.RASTERS):
        raise BackendError("The WMS offers no GetMap format that can be decoded.")
    advertised = [
        href_of(resource)
        for operation in ("GetMap", "*")
        for resource in root.iterfind(f"Capability/Request/{operation}//OnlineResource")
    ]
    addresses = documents.addresses(url, advertised, notes)
    listed = {(each.text or "").strip() for each in root.iterfind("Capability//Layer/Name")}
    respelled = respellings(settings, listed, dialect.ignores_case)
    tree = LayerTree(addresses, settings, dialect, notes, version != "1.3.0", respelled)
    layers = tree.read(root.findall("Capability/Layer"))
    hidden = hidden_members(layers, tree.memberships, url, documents) if dialect.group_style else {}
    for spelling, meant in respelled.items():  # Each draws the other.
        more = hidden.get(meant, ())
        hidden[spelling] = hidden[meant] = None if more is None else [meant, spelling, *more]
    return Wms(
        protocol=f"WMS {settings.version or version}",
        layers=with_also_draws(layers, tree.memberships, hidden, dialect.ignores_case),
        dialect=dialect,
        title=text_of(root, "Service/Title"),
        description=text_of(root, "Service/Abstract"),
        metadata=read_metadata(root, _METADATA, addresses, notes),
        notes=notes.collected(),
        formats=tuple(spellings),
        max_width=settings.max_width or _limit(root, "MaxWidth") or dialect.max_size,
        max_height=settings.max_height or _limit(root, "MaxHeight") or dialect.max_size,
        max_layers=_limit(root, "LayerLimit") or dialect.max_layers,
        endpoint=endpoint(url),
        advertised=tuple(dict.fromkeys(advertised)),
        version=settings.version or version,
        spellings=spellings,
        fixed=tuple(settings.fixed_params.items()),
        info_format=best_info_format(_formats(root, "GetFeatureInfo")),
        draws_legends=dialect.draws_legends or bool(_formats(root, "GetLegendGraphic")),
    )


WMS = BackendProtocol(
    read_wms,
    settings=(
        *("version", "max_width", "max_height", "metatile", "gutter", "passthrough", "maps"),
        *("default_style", "time_ranges", "vendor", "axis_order", "crs", "background", "queryable"),
        "fixed_params",
    ),
    path=r"/wms(server)?/?$",
    query="service=wms",
    roots=ROOTS,
)


def _version(root: Element, notes: RepairLog) -> str:
    """The version by the document's form, which decides its axis order, and not by its claim."""
    claimed = root.get("version", "")
    if root.find("Capability/Request/Map") is not None:
        raise BackendError("The server speaks only WMS 1.0, which is not supported.")
    if root.tag == "WMT_MS_Capabilities":
        version = "1.1.0" if claimed == "1.1.0" else "1.1.1"
    else:
        version = "1.3.0" if root.find(".//CRS") is not None or claimed != "1.1.1" else claimed
    if claimed != version:
        notes.repair("service", f"its document has the form of {version} (see version)")
    return version


def _formats(root: Element, operation: str) -> tuple[str, ...]:
    found = root.iterfind(f"Capability/Request/{operation}/Format")
    return tuple(element.text or "" for element in found)


def _limit(root: Element, tag: str) -> int | None:
    number = to_number(root.findtext(f"Service/{tag}"))
    return int(number) if number and number >= 1 else None
