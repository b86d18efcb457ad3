"""One suite's run: its files, the servers that it tests, and its Java process."""

import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lxml import etree
from lxml.builder import E

from cite import proxy
from cite.blue_lake import blue_lake_wms
from cite.maven import fetch
from cite.results import Result, read_ctl, read_testng
from cite.suites import Suite
from tests.support.facades import is_ready, running_facade
from tests.support.servers import MapServers
from tests.support.system import require, wait_until

_MOST_SECONDS = 1800
_PARSERS = "com/occamlab/te/scripts/"


def run(suite: Suite, reports: Path) -> list[Result]:
    """The suite's results. Its own report and the logs are left in `reports`."""
    with tempfile.TemporaryDirectory(prefix="cite-") as name:
        folder = Path(name)
        jars = fetch([suite.jar, suite.scripts, *suite.plugins], folder / "jars")
        schemas = fetch(proxy.SCHEMAS, folder / "schemas")
        scripts = _unpack(jars, folder / "scripts")
        data = folder / "data"
        with (
            _facade(suite, scripts, data, reports) as root,
            proxy.offline(proxy.copies(schemas, scripts, data), reports) as offline,
            (reports / "suite.log").open("w") as log,
        ):
            inputs = {key: value.replace("ROOT", root) for key, value in suite.inputs.items()}
            java = [require("java", "default-jdk-headless"), *offline, "-Djava.awt.headless=true"]
            java += [f"-Duser.home={folder}", f"-Djava.io.tmpdir={folder}"]
            if suite.script:
                runs = _ctl_runs(suite, jars, scripts, inputs, reports)
            else:
                runs = [_testng_run(jars, inputs, reports)]
            for arguments in runs:
                subprocess.check_call(
                    java + arguments, cwd=folder, stdout=log, stderr=log, timeout=_MOST_SECONDS
                )
    return list(read_ctl(reports) if suite.script else read_testng(reports))


def _unpack(jars: Path, folder: Path) -> Path:
    """The top of the suite's ZIP file, which lies in folders for its standard and version."""
    (archive,) = jars.glob("*.zip")
    with zipfile.ZipFile(archive) as scripts:
        scripts.extractall(folder)
    (top,) = folder.glob("*/*")
    return top


@contextmanager
def _facade(suite: Suite, scripts: Path, data: Path, reports: Path) -> Iterator[str]:
    with ExitStack() as stack:
        if suite.data:
            wms = stack.enter_context(blue_lake_wms(scripts / suite.data, data))
            settings = {"backends": {"lake": {"wms": wms}}}
        else:
            settings = suite.settings(stack.enter_context(MapServers()))
        facade = stack.enter_context(running_facade(settings))
        stack.callback(lambda: (reports / "facade.log").write_text(facade.log()))
        wait_until(lambda: is_ready(facade.url), 60)
        yield facade.url


def _ctl_runs(
    suite: Suite, jars: Path, scripts: Path, inputs: dict[str, str], reports: Path
) -> list[list[str]]:
    """Java's arguments for each of the suite's starting tests."""
    # TEAM Engine reads no script from inside a jar, not even those that declare its parsers.
    for path in jars.glob("*.jar"):
        with zipfile.ZipFile(path) as jar:
            jar.extractall(jars, [name for name in jar.namelist() if name.startswith(_PARSERS)])
    sources = [scripts / suite.script]
    if suite.supplement:
        sources.append(shutil.copy(Path(__file__).with_name(suite.supplement), scripts))
    arguments = [f"-DTE_BASE={reports}", "-classpath", f"{jars}:{jars}/*", "com.occamlab.te.Test"]
    arguments += [*(f"-source={source}" for source in sources), f"-logdir={reports}"]
    arguments += [f"@{key}={value}" for key, value in inputs.items()]
    return [[*arguments, f"-test={test}"] for test in suite.tests]


def _testng_run(jars: Path, inputs: dict[str, str], reports: Path) -> list[str]:
    (jar,) = jars.glob("*.jar")
    path = reports / "inputs.xml"
    entries = (E.entry(value, key=key) for key, value in inputs.items())
    path.write_bytes(etree.tostring(E.properties(*entries)))
    # TestNG's XML report comes only with the HTML one.
    return ["-jar", str(jar), "-o", str(reports), "--generateHtmlReport", "true", str(path)]
