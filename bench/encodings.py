"""The size of a tile in each encoding, and how far it is from the exact one."""

import numpy as np

from tests.support.facades import facade_client
from tests.support.pictures import rms_error

# Row and column of 16 tiles over Europe, at level 5.
_PLACES = [(row, col) for row in range(9, 13) for col in range(15, 19)]
_ACCEPTS = {"PNG": "image/png", "any but WebP": "*/*", "a browser's": "image/webp,image/*"}


def encoding_rows(servers):
    exact = {"wms": servers.wms}
    backends = {"exact": exact, "compact": exact | {"prefix": "compact-", "quality": "compact"}}
    with facade_client({"backends": backends}) as client:

        def tiles(collection, accept):
            root = f"/collections/{collection}/map/tiles/WebMercatorQuad/5"
            return [client.get(f"{root}/{r}/{c}", headers={"Accept": accept}) for r, c in _PLACES]

        for layer in ("countries", "relief"):
            originals = tiles(layer, "image/png")
            yield f"{layer}, exact", _size(originals)
            for name, accept in _ACCEPTS.items():
                found = tiles(f"compact-{layer}", accept)
                error = np.sqrt(np.mean(np.square([*map(rms_error, found, originals)])))
                yield f"{layer}, compact, Accept {name}", f"{_size(found)}, error {error:.1f}"


def _size(responses):
    return f"{np.mean([len(response.data) for response in responses]) / 1000:.1f} kB"
