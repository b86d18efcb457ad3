"""MapProxy. templates/mapproxy.yaml.j2 says what it serves for the tests."""

from contextlib import contextmanager

from tests.support.products.launching import installed, new_site
from tests.support.servers import render_template


@contextmanager
def running_mapproxy(servers, time=True):
    """Gives the root URL, under which are `/service`, `/wmts` and `/tms`.

    `/service` is a WMS. It is a WMTS only without `time`: MapProxy 7.0 fails to write KVP
    capabilities once a layer has a dimension.
    """
    settings = render_template("mapproxy.yaml.j2", servers=servers, time=time)
    with mapproxy_with(settings) as (site, _):
        yield site.url


@contextmanager
def mapproxy_with(settings, workers=1):
    """Gives the site and the daemon, for settings in YAML."""
    gunicorn = installed("mapproxy") / "bin/gunicorn"
    with new_site() as site:
        (site.folder / "mapproxy.yaml").write_text(settings)
        options = ["--bind", site.address, "--workers", workers, "--threads", 4]
        application = "mapproxy.wsgiapp:make_wsgi_app('mapproxy.yaml')"
        with site.running([gunicorn, *options, "--no-control-socket", application]) as daemon:
            daemon.wait_until_ready(lambda: "Booting" in daemon.log())
            yield site, daemon
