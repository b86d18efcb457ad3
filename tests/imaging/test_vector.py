"""The attributes in a vector tile that GDAL has written."""

import json

from facade.imaging.vector import field_types
from tests.support.ogcapi import gdal


def test_each_attribute_has_its_type(tmp_path):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [n / 10, 0]},
            # So many values that their numbers take two bytes.
            "properties": {"name": f"n{n}", "height": n + 0.5} | ({"lit": True} if n > 198 else {}),
        }
        for n in range(200)
    ]
    source = tmp_path / "posts.json"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    options = "-f MVT -dsco MAXZOOM=0 -dsco COMPRESS=NO"
    gdal("ogr2ogr", *options.split(), tmp_path / "tiles", source)
    found = list(field_types((tmp_path / "tiles/0/0/0.pbf").read_bytes()))
    assert found == [("posts", [("height", "Number"), ("lit", "Boolean"), ("name", "String")])]
