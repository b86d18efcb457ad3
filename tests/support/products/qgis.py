"""QGIS Server, as WMS and WMTS, over the files of `MapServers`.

It offers EPSG:4326, 3857 and 3006. Its layers, from the top down:

| Name      | Shows                                                              |
| --------- | ------------------------------------------------------------------ |
| `dots`    | DOTS. Also as tiles                                                |
| `region`  | REGION_BOX, only within REGION_SCALES                              |
| `stack`   | A group of `upper` over `lower`, which fill REGION_BOX, SWATCH_BOX |
| `rules`   | SWATCH_BOX in one of QGIS_RULES' colours, by scale                 |
| `seasons` | SEASONS, with no default time                                      |

The colours of `upper`, its second style `frame`, and `lower` are QGIS_COLOURS.
"""

import subprocess
from contextlib import contextmanager

from tests.support.products.launching import PROGRAMS, ROOT, new_site
from tests.support.system import require


@contextmanager
def running_qgis(servers):
    """Gives the URL of both services."""
    program = require("qgis_mapserver", "qgis-server")
    require("/usr/lib/python3/dist-packages/qgis/core", "python3-qgis")
    with new_site() as site:
        env = {
            "QT_QPA_PLATFORM": "offscreen",
            "LANG": "C.UTF-8",
        }
        env |= dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], str(site.folder))
        project = site.folder / "places.qgs"
        # Only Debian's own Python has the bindings.
        write = ["/usr/bin/python3", PROGRAMS / "qgis_project.py", servers.folder, project]
        subprocess.run(write, env=env | {"PYTHONPATH": str(ROOT)}, check=True)
        with site.running([program, "-p", project, site.address], env):
            yield f"{site.url}/ows/"


def drawn_by_qgis(folder, *views):
    """A picture, 400 pixels a side, for each provider, URI, CRS and box."""
    require("/usr/lib/python3/dist-packages/qgis/core", "python3-qgis")
    pictures = [folder / f"qgis-{number}.png" for number in range(len(views))]
    # Only Debian's own Python has the bindings.
    command = ["/usr/bin/python3", PROGRAMS / "qgis_client.py"]
    for (provider, uri, crs, box), picture in zip(views, pictures, strict=True):
        command += [provider, uri, crs, ",".join(map(str, box)), picture]
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": folder, "XDG_RUNTIME_DIR": folder}
    subprocess.run(command, env=env, check=True, timeout=120)
    return [picture.read_bytes() for picture in pictures]
