"""xpublish-wms, with the layers `dots` and `seasons` of grids.py."""

from contextlib import contextmanager

from tests.support.products.grids import PALETTE, write_grids
from tests.support.products.launching import PROGRAMS, installed, new_site


@contextmanager
def running_xpublish():
    """Gives the WMS's URL, with the range of values without which it draws nothing."""
    python = installed("xpublish") / "bin/python"
    with new_site() as site:
        write_grids(site.folder)
        command = [python, PROGRAMS / "xpublish_server.py", site.port]
        with site.running(command, {"MPLCONFIGDIR": str(site.folder)}):
            yield f"{site.url}/wms?colorscalerange=-0.5,{len(PALETTE) - 0.5}"
