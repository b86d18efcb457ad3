"""nginx with settings of a test's own."""

from contextlib import contextmanager

from tests.support.products.launching import new_site
from tests.support.system import require

_SPOOLS = " ".join(
    f"{kind}_temp_path spool;" for kind in ("client_body", "fastcgi", "proxy", "scgi", "uwsgi")
)


def main_settings(http):
    return (
        "master_process off; pid nginx.pid; events {}"
        f"http {{ access_log off; {_SPOOLS}\n{http}\n}}"
    )


@contextmanager
def running_nginx(settings, port):
    """`settings` go in the http block, and listen on the port."""
    program = require("nginx", "nginx-light")
    with new_site() as site:
        (site.folder / "main.conf").write_text("daemon off;" + main_settings(settings))
        command = [program, "-p", site.folder, "-c", "main.conf", "-e", "stderr"]
        with site._replace(port=port).running(command):
            yield
