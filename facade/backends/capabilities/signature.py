"""The parts of a capabilities document that tell which program wrote it."""

import re

from facade.backends.capabilities.xml import Element, href_of

_OPERATIONS = ("{*}Capability/{*}Request", "{*}OperationsMetadata", "TileSets", "TileMaps")
_COMMENT = re.compile(rb"<!--([^\n>]{0,200})")
_HEAD_BYTES = 4096


def signature_of(root: Element, body: bytes) -> str:
    """The first comments, the namespaces, and the addresses and formats of the operations.

    Titles and abstracts are left out: people write those, and they may name any product.
    """
    words = [comment.decode("latin-1") for comment in _COMMENT.findall(body, 0, _HEAD_BYTES)]
    words += [*root.nsmap.values(), *map(str, root.values())]
    words += map(href_of, root.iterchildren("{*}ServiceMetadataURL", "TileMapService"))
    for part in (part for path in _OPERATIONS for part in root.iterfind(path)):
        words += map(href_of, part.iter())
        words += (element.text or "" for element in part.iter("{*}Format"))
    return " ".join(filter(None, words))
