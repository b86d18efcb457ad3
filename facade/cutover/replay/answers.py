"""What differs between two answers to one request: by status and type, and then by content."""

import io
import re
import zlib
from contextlib import suppress
from urllib.parse import urljoin

from PIL import Image

from facade.backends import xml
from facade.backends.capabilities.formats import picture_formats
from facade.backends.http.client import MAX_DOCUMENT_BYTES
from facade.cutover.legacy_requests import LegacyRequest
from facade.cutover.replay import capabilities, documents, pictures
from facade.cutover.replay.differences import Cause, Difference, Incomparable
from facade.cutover.replay.roots import Answer
from facade.errors import BackendError
from facade.imaging import vector
from facade.imaging.decoding import BrokenImage, TooDeep, decode, inspect, sniff
from facade.model import media

_MOST_PIXELS, _LONGEST_DOCUMENT, _LARGEST_VECTOR_TILE = 1 << 25, 8 << 20, 8 << 20
_MAPS = ("GetMap", "GetTile", "reflect")
_NO_PICTURE, _NO_XML = "but no picture", "but no XML"
_JSON_ERROR = re.compile(r'\{\s*("version"[^,]*,\s*)?"(error|exceptions)"')
_SYNONYMS = {
    **dict.fromkeys(("application/xml", "application/vnd.ogc.wms_xml"), "text/xml"),
    media.GEOJSON: media.JSON,
}
# By the words of the facade's exceptions, and by the standards' codes. The first that fits counts.
_CAUSES = {
    Cause.LIMIT: r"at most \d+|pixels allowed|more than \d+ requests",
    Cause.PARAMETER: r"it would change the|forward_params",
    Cause.LAYER: r"LayerNotDefined|\bLAYERS?: |no collection",
    Cause.STYLE: r"StyleNotDefined|\bSTYLES?: ",
    Cause.GRID: r"Invalid[CS]RS|TileOutOfRange|\bTILEMATRIX(SET)?: ",
}


def differences(
    request: LegacyRequest, old: Answer, new: Answer, addresses: re.Pattern[str]
) -> list[Difference]:
    """What a client would notice. `addresses` finds the roots' own. Raises Incomparable."""
    was, now = _failure(request, old), _failure(request, new)
    if was or now:
        return [_of_failures(old, new, was, now)]
    # A cache may send its own format for any that is asked for. The one asked for breaks nobody.
    kind = _type(new)
    is_asked = kind in picture_formats((request.format,)) and kind == (sniff(new.body) or media.MVT)
    if _type(old) != kind and not is_asked and (old.body or new.body):
        return [Difference(Cause.TYPE, "{} became {}", (old.content_type, new.content_type))]
    if old.body == new.body:
        return []
    if sniff(old.body):
        return _of_pictures(request, old, new)
    if kind == media.MVT:
        return _of_vector_tiles(old._replace(content_type=kind), new)
    if request.operation == "GetCapabilities":
        return list(capabilities.differences(_root(old), _root(new)))
    if not re.search("^text/|json|[gx]ml|^$", kind) or re.search("svg|km[lz]", kind):
        raise Incomparable("agree in status and type, but are in a format that is not read")
    if max(len(old.body), len(new.body)) > _LONGEST_DOCUMENT:
        raise Incomparable("have documents that are too long to compare")
    texts = [addresses.sub("", xml.decode_text(a.body, a.content_type)) for a in (old, new)]
    return documents.differences(*texts, is_html=kind == media.HTML)


def image_of(answer: Answer) -> Image.Image | None:
    """The answer's picture or a sketch of its vector tile, unless that is broken or too large."""
    with suppress(BrokenImage, vector.BrokenTile, zlib.error):
        if kind := sniff(answer.body):
            width, height = inspect(answer.body, kind, _MOST_PIXELS)
            return decode(answer.body) if width * height <= _MOST_PIXELS else None
        if _type(answer) == media.MVT and len(tile := _vector_tile(answer)) < _LARGEST_VECTOR_TILE:
            return vector.sketch(tile, (512, 512))
    return None


def is_blank(answer: Answer) -> bool:
    """Whether the answer is a picture in one colour."""
    return bool((image := image_of(answer)) and image.getcolors(1))


def new_endpoint(old: Answer, new: Answer, target: str) -> str:
    """Where capabilities lead, if that is neither as before nor the logged path on that host."""
    path = target.partition("?")[0].rstrip("/")
    with suppress(BackendError, ValueError):
        before, after = (capabilities.endpoints(_root(answer)) for answer in (old, new))
        return min(after - before - {urljoin(url, path) for url in before}, default="")
    return ""


def _type(answer: Answer) -> str:
    label = answer.content_type.partition(";")[0].strip().lower()
    formats = list(picture_formats((label,)))
    return formats[0] if len(formats) == 1 else _SYNONYMS.get(label, label)


def _failure(request: LegacyRequest, answer: Answer) -> str:
    """What went wrong, in the server's own words where it has any; blank if nothing did."""
    if answer.fault:
        return answer.fault
    if (kind := sniff(answer.body)) and answer.status == 200:
        try:
            inspect(answer.body, kind, _MOST_PIXELS)
        except BrokenImage:
            return "a picture that is cut off or damaged"
        return ""
    start = "" if kind else xml.text_start(answer.body)
    wanted = picture_formats((request.format,)).keys() & set(media.RASTERS)
    is_report = xml.is_report(start) or _JSON_ERROR.match(start)
    wants_page = request.operation == "GetFeatureInfo" or re.search("html|layers", request.format)
    if answer.status not in (200, 204) or is_report or (xml.is_page(start) and not wants_page):
        said = xml.exception_text(answer.body) or ("" if "\0" in start else start)
        if problem := re.search(r'"detail": ?"(.*?)"[,}]', said):
            said = problem[1]
        return f"status {answer.status}" + f", {said}" * bool(said)
    if wanted and request.operation in (*_MAPS, "GetLegendGraphic"):
        return f"status {answer.status}, {_NO_PICTURE}"
    if request.operation == "GetCapabilities":
        try:
            _root(answer)
        except BackendError:
            return f"status {answer.status}, {_NO_XML}"
    return ""


def _of_failures(old: Answer, new: Answer, was: str, now: str) -> Difference:
    if not now:
        is_absent = old.status in (204, 404) and not is_blank(new)
        if not (is_absent or old.status in (401, 403) or "LayerNotDefined" in was):
            raise Incomparable("fail only on the old root")
        return Difference(Cause.EXPOSED, "the old one gave {}", (was,))
    if not was:
        return Difference(_cause(new, now), "{}", (now,))
    # Only a 401 makes a client log in.
    if old.status == 401 != new.status:
        return Difference(Cause.ACCESS, "{} became {}", (was, now))
    if 0 < old.status < 500 and _cause(new, now) is Cause.OUTAGE and old.status != 429:
        return Difference(Cause.OUTAGE, "{} became {}", (was, now))
    # What we cannot read may still have served its client.
    if old.status == 200 != new.status and was.endswith((_NO_PICTURE, _NO_XML)):
        return Difference(_cause(new, now), "{}", (now,))
    raise Incomparable("fail on both roots, which proves nothing")


def _cause(answer: Answer, said: str) -> Cause:
    if answer.status in (401, 403):
        return Cause.ACCESS
    if answer.status in (0, 429) or answer.status >= 500 or not said.startswith("status"):
        return Cause.OUTAGE
    other = (
        Cause.ADDRESS if answer.status == 404 or answer.status // 100 == 3 else Cause.UNSUPPORTED
    )
    return next((cause for cause, words in _CAUSES.items() if re.search(words, said)), other)


def _root(answer: Answer) -> xml.Element:
    xml.strip_namespaces(root := xml.parse_xml(answer.body))
    return root


def _of_pictures(request: LegacyRequest, old: Answer, new: Answer) -> list[Difference]:
    if not (kind := sniff(new.body)):
        return [Difference(Cause.TYPE, "the new answer is no picture")]
    sizes = [inspect(old.body, sniff(old.body) or "", 0), inspect(new.body, kind, 0)]
    if sizes[0] != sizes[1]:
        return [Difference(Cause.SIZE, "{}x{} pixels became {}x{}".format(*sizes[0], *sizes[1]))]
    if sizes[0][0] * sizes[0][1] > _MOST_PIXELS:
        raise Incomparable("have pictures that are too large to compare, but for their size")
    images = []
    for answer, is_new in (old, False), (new, True):
        try:
            images.append(decode(answer.body))
        except TooDeep:  # Heights and the like have no noise to allow for.
            values = [Image.open(io.BytesIO(each.body)).tobytes() for each in (old, new)]
            return [Difference(Cause.CONTENT, "the values differ")] * (values[0] != values[1])
        except BrokenImage:
            if not is_new:
                raise Incomparable("have an old picture that cannot be decoded") from None
            return [Difference(Cause.OUTAGE, "a picture that cannot be decoded")]
    return pictures.differences(*images, is_map=request.operation in _MAPS)


def _vector_tile(answer: Answer) -> bytes:
    if answer.body.startswith(b"\x1f\x8b"):
        return zlib.decompressobj(wbits=31).decompress(answer.body, MAX_DOCUMENT_BYTES)
    return answer.body


def _of_vector_tiles(old: Answer, new: Answer) -> list[Difference]:
    """By their layers, attributes' names and types, counts of features, and a sketch of each."""
    before, after = image_of(old), image_of(new)
    if not before:
        raise Incomparable("have an old vector tile that cannot be decoded")
    if not after:
        return [Difference(Cause.OUTAGE, "a vector tile that cannot be decoded")]
    tiles = _vector_tile(old), _vector_tile(new)
    if tiles[0] == tiles[1]:
        return []
    counts = [{name: len(each) for name, each in vector.layers(tile) if each} for tile in tiles]
    if counts[0] != counts[1]:
        quotes = tuple(str(sorted(each.items())) for each in counts)
        return [Difference(Cause.CONTENT, "the layers and their features {} became {}", quotes)]
    fields = [{(n, *f) for n, each in vector.field_types(tile) for f in each} for tile in tiles]
    if lost := sorted(fields[0] - fields[1]):
        return [Difference(Cause.STRUCTURE, "{} is gone", ("/".join(f),), f) for f in lost]
    if found := pictures.differences(before, after, is_map=False):
        return found
    raise Incomparable(
        "have vector tiles that agree, but whose attributes' values are not compared"
    )
