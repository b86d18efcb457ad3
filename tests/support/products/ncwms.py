"""The WMS of ncWMS 2.5, with `standard/dots`, `standard/seasons` and `360_day/days` of grids.py.

Maven has the library that answers ncWMS's requests, edal-wms, but neither the web application
around it nor its NetCDF reader. programs/Ncwms.java stands in for those two.
"""

from contextlib import contextmanager

from tests.support.products.grids import write_grids
from tests.support.products.launching import PROGRAMS, installed, new_site
from tests.support.system import require

_OPTIONS = [
    "-Djava.awt.headless=true",
    "-Dh2.bindAddress=127.0.0.1",  # Its EPSG database listens on a port too.
    "-Dnet.sf.ehcache.skipUpdateCheck=true",
    "--add-opens=java.base/java.lang=ALL-UNNAMED",  # Its cache measures objects by reflection.
    "--add-opens=java.base/java.util=ALL-UNNAMED",
    "-XX:TieredStopAtLevel=1",  # Starts sooner.
]


@contextmanager
def running_ncwms():
    """Gives the WMS's URL."""
    jars = installed("ncwms") / "*"
    java = require("java", "default-jdk-headless")
    with new_site() as site:
        write_grids(site.folder)
        options = [*_OPTIONS, f"-Djava.io.tmpdir={site.folder}", "--class-path", jars]
        with site.running([java, *options, PROGRAMS / "Ncwms.java", site.port]):
            yield f"{site.url}/wms"
