"""Shorthand for the requests and checks that the tests of maps and tiles share."""

import json
import subprocess
from urllib.parse import quote, urlencode

from tests.support.answers import assert_status, body_of
from tests.support.pictures import bbox_text, box_around, colour_at, decode
from tests.support.system import PATIENCE, require

CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
OGC_REL = "https://www.opengis.net/def/rel/ogc/1.0/"
EUROPE = {"bbox": "-15,33,30,63", "width": 360, "height": 240}
GLOBE = {
    "crs_proj_method": "[epsg-method:9840]",
    "crs_proj_center": "Lat(45),Lon(10)",
    "width": 200,
    "height": 200,
}
# MapServer's own rounding takes up to half of this.
TOLERANCE = 1


def get(client, path, headers=None, **parameters):
    """In a name, `_` stands for `-`. A list repeats the parameter."""
    named = {name.replace("_", "-"): value for name, value in parameters.items()}
    query = urlencode(named, doseq=True, quote_via=quote)
    return client.get(f"{path}?{query}" if query else path, headers=headers)


def get_map(client, collection, **parameters):
    return get(client, f"/collections/{collection}/map", **parameters)


def around(dot, crs, half_width, side=200):
    """The parameters of a square map that holds the dot off centre."""
    box = bbox_text(box_around(dot, crs, half_width), crs)
    return {"bbox": box, "bbox_crs": crs, "crs": crs, "width": side, "height": side}


def size_of(picture):
    return decode(picture).size


def corner_of(picture):
    return decode(picture).convert("RGBA").getpixel((0, 0))


def swatch_of(picture):
    """The colour that tells which value of a dimension was drawn."""
    return colour_at(picture, 10, 45)[:3]


def links(document, rel, media_type=None):
    return [
        link["href"]
        for link in document["links"]
        if link["rel"] == rel and media_type in (None, link.get("type"))
    ]


def narrowed(href):
    """A map's address, with a width that is quick to draw."""
    return f"{href}{'&' if '?' in href else '?'}width=8"


def saved(response, path):
    assert_status(response, 200)
    path.write_bytes(body_of(response))
    return path


def gdal(program, *arguments, stdin=None):
    command = [require(program, "gdal-bin"), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def gdal_info(*arguments):
    return json.loads(gdal("gdalinfo", "-json", *arguments))


def gdal_pixel(path, lon, lat):
    """Where GDAL finds a place in a georeferenced file."""
    found = gdal("gdaltransform", "-i", "-t_srs", "EPSG:4326", path, stdin=f"{lon} {lat}\n")
    return tuple(map(float, found.split()[:2]))
