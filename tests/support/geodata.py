"""Writes the files that MapServer draws."""

import json
import subprocess

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from facade.demo.atlas import load_atlas
from tests.support import places
from tests.support.system import require

_RELIEF_SIZE = 4096, 2048
_HEIGHT_COLOURS = {
    0: (8, 28, 78),
    95: (28, 84, 146),
    120: (86, 156, 186),
    130: (72, 122, 62),
    175: (132, 146, 78),
    210: (150, 116, 78),
    255: (240, 238, 232),
}


def write_geodata(folder):
    dots = [
        (
            {"type": "Point", "coordinates": [lon, lat]},
            {"name": name, "lat": lat, "colour": hex_colour(colour)},
        )
        for name, (lon, lat, colour) in places.DOTS.items()
    ]
    layers = {
        "dots": dots,
        "countries": _countries(),
        "region": _swatches(places.REGION_BOX, {"region": places.REGION_COLOUR}),
        "seasons": _swatches(places.SWATCH_BOX, places.SEASONS),
        "depths": _swatches(places.SWATCH_BOX, places.DEPTHS),
        "bands": _swatches(places.SWATCH_BOX, places.BANDS),
    }
    commands = [_shapefile_command(folder, name, features) for name, features in layers.items()]
    conversions = [subprocess.Popen(command) for command in commands]
    _write_relief(folder)
    for conversion in conversions:
        if conversion.wait():
            raise subprocess.CalledProcessError(conversion.returncode, conversion.args)


def hex_colour(colour):
    return f"#{bytes(colour).hex()}"


def _swatches(box, colours):
    west, south, east, north = box
    corners = np.array([(west, south), (west, north), (east, north), (east, south), (west, south)])
    # Extra points make the edges bend as they should in other projections.
    ring = np.linspace(corners[:-1], corners[1:], 60, axis=1).reshape(-1, 2)
    geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
    # Given no elevation or band, MapServer draws them all, so the default must come on top.
    values = reversed(colours.items())
    return [(geometry, {"value": value, "colour": hex_colour(rgb)}) for value, rgb in values]


def _countries():
    polygons = {}
    for polygon in load_atlas().country_polygons:
        # The atlas has a second copy for what lies across the antimeridian.
        shell = [point for point in polygon.shell.points.tolist() if abs(point[0]) < 180.001]
        holes = [hole.points.tolist() for hole in polygon.holes]
        polygons.setdefault(polygon.country, []).append([shell + shell[:1], *holes])
    return [
        (
            {"type": "MultiPolygon", "coordinates": parts},
            {"name": country.name, "colour": hex_colour((250 - 9 * country.colour, 228, 196))},
        )
        for country, parts in polygons.items()
    ]


def _shapefile_command(folder, name, features):
    members = [
        {"type": "Feature", "geometry": geometry, "properties": properties}
        for geometry, properties in features
    ]
    source = folder / f"{name}.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": members}))
    options = ["-oo", "DATE_AS_STRING=YES", "-lco", "ENCODING=UTF-8"]
    return [require("ogr2ogr", "gdal-bin"), *options, source.with_suffix(".shp"), source]


def _write_relief(folder):
    raw = folder / "relief.ppm"
    relief().save(raw)
    placing = ["-a_srs", "EPSG:4326", "-a_ullr", "-180", "90", "180", "-90"]
    layout = ["-of", "COG", "-co", "COMPRESS=NONE", "-co", "RESAMPLING=AVERAGE"]
    translate = [require("gdal_translate", "gdal-bin"), "-q", *placing, *layout]
    subprocess.run([*translate, raw, raw.with_suffix(".tif")], check=True)
    raw.unlink()


def relief():
    """Shaded fractal terrain on the real continents. It compresses about as badly as a photo."""
    random = np.random.default_rng(7)
    terrain = np.zeros((8, 16), dtype=np.float32)
    for octave in range(1, 9):
        doubled = Image.fromarray(terrain).resize((16 << octave, 8 << octave), Image.BICUBIC)
        terrain = np.array(doubled)
        terrain += random.standard_normal(terrain.shape, dtype=np.float32) * 20 * 0.66**octave

    land = Image.new("L", (1024, 512), 62)
    for polygon in load_atlas().country_polygons:
        ring = (polygon.shell.points - (-180, 90)) * (1024 / 360, -512 / 180)
        ImageDraw.Draw(land).polygon(ring.ravel().tolist(), fill=180)
    land = land.filter(ImageFilter.GaussianBlur(1)).resize(_RELIEF_SIZE, Image.BILINEAR)
    heights = Image.fromarray((np.asarray(land) + terrain).clip(0, 255).astype(np.uint8))

    light = 1 + (terrain - np.roll(terrain, (1, 1), axis=(0, 1))) / 30
    bands = []
    for stops in zip(*_HEIGHT_COLOURS.values(), strict=True):
        ramp = np.interp(range(256), list(_HEIGHT_COLOURS), stops).round().tolist()
        lit = np.asarray(heights.point(ramp)) * light
        bands.append(Image.fromarray(lit.clip(0, 255).astype(np.uint8)))
    return Image.merge("RGB", bands)
