"""How the stand-in's WMS finds layers and features, and draws or describes them."""

import json
import math
import re
from datetime import UTC, datetime, timedelta

import numpy as np
from PIL import Image
from pyproj import CRS

from tests.support.geoserver.catalog import GROUPS, LAYERS, RADII, SECURED, projection
from tests.support.painter import encoded
from tests.support.places import DOTS
from tests.support.standin import Reply

# It draws Equal Earth with the formulas for a sphere.
_MISREAD = {"EPSG:8857": "+proj=eqearth +R=6378137"}
_INSTANT = re.compile(r"(.*?)(?:\.(\d+))?Z?")


class ServiceError(Exception):
    """An exception's code and text."""


def expand(names, styles="", logged_in=False):
    """Layers and their styles from the bottom up, with each group replaced by what it draws."""
    pairs = []
    for name, style in zip(names.split(","), styles.split(",") + [""] * 16, strict=False):
        name, style = name.removeprefix("demo:"), style.replace("demo:", "")
        group = GROUPS.get(name)
        is_drawn = group.mode != "CONTAINER" if group else name in LAYERS
        if not is_drawn or (name == SECURED and not logged_in):
            raise ServiceError("LayerNotDefined", f"Could not find layer {name}")
        if style not in ("", *([f"default-style-{name}"] if group else RADII)):
            raise ServiceError("StyleNotDefined", f"No such style: {style}")
        if group is None:
            pairs.append((name, style or "small"))
            continue
        for member, its in ({group.root: "small"} if group.root else group.members).items():
            pairs += expand(member, its, logged_in) if member != SECURED or logged_in else []
    return pairs


def render(query, crs, box, size, features, logged_in=False):
    """A map; or with `I`, the features whose symbols that map has within 3 pixels of the click.

    `features` are by layer.
    """
    symbols, warnings = [], []
    drawn = expand(query["LAYERS"], query.get("STYLES", ""), logged_in)
    for layer, style in drawn:
        radius = RADII[style]
        if style == "small" and query.get("ENV", "").startswith("radius:"):
            radius = int(query["ENV"].removeprefix("radius:"))
        for feature in _chosen(layer, features[layer], query, warnings):
            x, y = projection(_MISREAD.get(crs, crs)).transform(*DOTS[feature.dot][:2])
            across, down = (x - box[0]) / (box[2] - box[0]), (box[3] - y) / (box[3] - box[1])
            symbols.append((layer, feature, (across * size[0], down * size[1]), radius))
    if "I" not in query:
        # Each warning is a header of its own, which clients join like this.
        headers = {"Warning": ", ".join(warnings) or None}
        return Reply(encoded(_picture(symbols, size)), "image/png", headers=headers)
    queried = [layer for layer, _ in expand(query["QUERY_LAYERS"], logged_in=logged_in)]
    if not set(queried) <= dict(drawn).keys():
        raise ServiceError(None, "QUERY_LAYERS contains layers not cited in LAYERS.")
    click = int(query["I"]) + 0.5, int(query["J"]) + 0.5
    hits = [
        feature
        for name in queried
        for layer, feature, centre, radius in symbols
        if layer == name and math.dist(click, centre) <= radius + 3
    ][: int(query.get("FEATURE_COUNT", 1))]
    return _gml2(hits, crs, query) if "gml" in query.get("INFO_FORMAT", "") else _json(hits)


def is_northing_first(query):
    """Whether the BBOX of a WMS request has the northing first."""
    crs = query.get("CRS", "CRS:84")
    return crs != "CRS:84" and CRS(crs).axis_info[0].name.startswith(("North", "Geodetic lat"))


def _chosen(name, features, query, warnings):
    layer = LAYERS[name]
    if layer.time:
        features = _at_time(name, features, query.get("TIME", ""), warnings)
    if layer.elevation:
        items = query.get("ELEVATION", "0").split(",")
        ranges = [[float(end) for end in item.split("/")] for item in items]
        features = [f for f in features if any(r[0] <= f.height <= r[-1] for r in ranges)]
    if (layer.time or layer.elevation) and not features:
        raise ServiceError("InvalidDimensionValue", "Could not find a match for the value")
    if cql := query.get("CQL_FILTER"):
        if not (wanted := re.fullmatch(r"name='(\w+)'", cql)):
            raise ServiceError(None, "Could not parse CQL filter list.")
        features = [feature for feature in features if feature.name == wanted[1]]
    return features


def _at_time(name, features, asked, warnings):
    layer, unasked = LAYERS[name], asked in ("", "current")
    ranges = [[datetime.now(UTC)]] if unasked else [
        [_moment(end) for end in item.split("/")[:2]] for item in asked.split(",")
    ]  # fmt: skip
    if unasked or layer.nearest:  # Of a range too, only one time is left.
        kind, moments = "Default" if unasked else "Nearest", [_moment(f.since) for f in features]
        for ends in ranges:
            outside = [at for at in moments if not ends[0] < at < ends[-1]]
            nearest = min(reversed(outside), key=lambda at: min(abs(at - end) for end in ends))
            if {nearest} != set(ends):
                used = f"time={nearest:%FT%T}.000Z ISO8601 (demo:{name})"
                warnings.append(f"99 {kind} value used: {used}")
            ends[:] = [nearest]
    return [
        f
        for f in features
        if any(
            r[0] <= _moment(f.until if layer.lasts else f.since) and _moment(f.since) <= r[-1]
            for r in ranges
        )
    ]


def _moment(text):
    """It takes all digits of a fraction for milliseconds."""
    whole, fraction = _INSTANT.fullmatch(text).groups("0")
    return datetime.fromisoformat(whole).replace(tzinfo=UTC) + timedelta(milliseconds=int(fraction))


def _picture(symbols, size):
    image = Image.new("RGBA", size)
    for _, feature, (x, y), radius in symbols:
        if -radius < x < size[0] + radius and -radius < y < size[1] + radius:
            left, top = int(x) - radius - 2, int(y) - radius - 2
            down, across = np.indices((2 * radius + 5,) * 2) + 0.5
            cover = (radius + 0.5 - np.hypot(left + across - x, top + down - y)).clip(0, 1)
            symbol = Image.new("RGBA", cover.shape, DOTS[feature.dot].colour)
            symbol.putalpha(Image.fromarray((255 * cover).astype(np.uint8)))
            image.alpha_composite(symbol, (left, top))
    return image


def _json(hits):
    found = [{"type": "Feature", "geometry": None, "properties": {"name": f.name}} for f in hits]
    return Reply(json.dumps({"type": "FeatureCollection", "features": found}), "application/json")


def _gml2(hits, crs, query):
    """Its coordinates are in the order of the BBOX, though their label means easting first."""
    members, code = "", crs.replace("CRS:84", "4326").removeprefix("EPSG:")
    for feature in hits:
        point = projection(crs).transform(*DOTS[feature.dot][:2])
        first, second = point[::-1] if is_northing_first(query) else point
        members += f"""<gml:featureMember><demo:places><demo:place>
          <gml:Point srsName="http://www.opengis.net/gml/srs/epsg.xml#{code}">
          <gml:coordinates>{first},{second}</gml:coordinates></gml:Point></demo:place>
          <demo:name>{feature.name}</demo:name></demo:places></gml:featureMember>"""
    return Reply(
        f"""<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs" xmlns:demo="http://demo"
          xmlns:gml="http://www.opengis.net/gml">{members}</wfs:FeatureCollection>""",
        "application/vnd.ogc.gml",
    )
