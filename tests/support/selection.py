"""A plugin for pytest: which tests run, on which servers, and what is said of the others."""

import os
import re
import sys
import textwrap
from collections import Counter, defaultdict

import pytest

from tests.support import system
from tests.support.s3_server import find_weed

_NEED = re.compile(r"Skipped: needs (.+?): ((?:apt-get install|make) .+)")
# Each runs a command, which takes a second or more.
_SLOW_FIXTURES = {"command", "commands", "live"}
_QUICK_PER_FILE = 5


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="run a broad sample that needs only Python"
    )
    parser.addoption(
        "--built-in",
        action="store_true",
        help="run the tests that can use built-in servers for MapServer, MapCache or S3, on those",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "real_servers: it is about MapServer or MapCache, so no imitation will do"
    )
    config.addinivalue_line("markers", "slow: it takes seconds, so --quick leaves it out")
    system.only_python = config.option.quick


def uses_built_in_servers(config):
    return _uses_built_in(config, is_installed=not system.missing(system.MAP_SERVER_PACKAGES))


def uses_built_in_s3(config):
    return _uses_built_in(config, is_installed=find_weed())


def _uses_built_in(config, is_installed):
    """CI must not fall back unasked: there a missing server is a skip, and so a failure."""
    return config.option.built_in or config.option.quick or not (is_installed or _is_ci())


def _is_ci():
    return os.environ.get("CI") == "true"


def _needs_real_servers(item):
    """Clients in a browser are tried with the real ones only."""
    fixtures = set(item.fixturenames)
    is_marked = item.get_closest_marker("real_servers") or "real_servers" in fixtures
    return is_marked or {"browser", "servers"} <= fixtures


def _imitated_for(item):
    """The programs in whose place a built-in server answers this test."""
    # A group tells of a fixture that the test asks for only as it runs.
    uses = {*item.fixturenames, *(mark.args[0] for mark in item.iter_markers("xdist_group"))}
    if _needs_real_servers(item):
        return
    if uses & {"servers", "mapproxy", "timeless_mapproxy"} and uses_built_in_servers(item.config):
        yield "MapServer and MapCache"
    if uses & {"s3_server", "s3"} and uses_built_in_s3(item.config):
        yield "SeaweedFS"


def _quick_sample(items):
    """One case of each file's first few test functions, without those of a slow kind."""
    firsts = defaultdict(dict)
    for item in items:
        is_slow = item.get_closest_marker("slow") or _SLOW_FIXTURES.intersection(item.fixturenames)
        if not (is_slow or item.get_closest_marker("xdist_group") or _needs_real_servers(item)):
            firsts[item.path].setdefault(item.originalname, item)
    return [item for each in firsts.values() for item in [*each.values()][:_QUICK_PER_FILE]]


def pytest_collection_modifyitems(config, items):
    kept = items
    if config.option.built_in:
        kept = [item for item in kept if any(_imitated_for(item))]
    if config.option.quick:
        kept = _quick_sample(kept)
    if left_out := set(items) - set(kept):
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = kept


def pytest_collection_finish(session):
    def refuse_processes(event, _):
        if event == "subprocess.Popen" and "PYTEST_CURRENT_TEST" in os.environ:
            system.skip_for("a process of its own", "make test")

    if session.config.option.quick:
        sys.addaudithook(refuse_processes)


def pytest_runtest_setup(item):
    if _needs_real_servers(item):
        system.require_map_servers()
    item.user_properties += [("imitated", name) for name in _imitated_for(item)]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _no_skip_in_ci((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _no_skip_in_ci((yield), collector.config)


def _no_skip_in_ci(report, config):
    if _is_ci() and report.skipped and not hasattr(report, "wasxfail"):
        if config.option.quick and _NEED.fullmatch(report.longrepr[-1]):
            return report  # It was asked to do without.
        report.outcome = "failed"
        report.longrepr = f"CI allows no skips. {report.longrepr[-1]}"
    return report


def pytest_unconfigure(config):
    """This comes after pytest's summary, so that a green line is not the last word."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput"):
        for line in _closing_lines(config, reporter.stats):
            reporter.write_line(line, yellow=True)


def _closing_lines(config, stats):
    reasons = [report.longrepr[-1] for report in stats.get("skipped", [])]
    ran = [report for outcome in ("passed", "failed") for report in stats.get(outcome, [])]
    noted = [pair for report in ran for pair in getattr(report, "user_properties", ())]
    if config.option.quick:
        yield "This was a sample, on built-in servers. `make test` runs all tests."
        return
    if imitated := Counter(name for key, name in noted if key == "imitated"):
        yield f"Built-in servers stood in for {_counted(imitated)}."
    needs = [found.groups() for found in map(_NEED.fullmatch, reasons) if found]
    commands = {command for _, command in needs}
    if "SeaweedFS" in imitated and not find_weed():
        commands.add("make servers")
    if needs:
        wants = _counted(Counter(name for name, _ in needs))
        summary = f"Skipped {_tests(len(needs))} for want of {wants}."
        yield from textwrap.wrap(summary, 100, break_on_hyphens=False)
    if commands:
        yield "To get what is missing:"
        yield from (f"  {command}" for command in _remedies(commands))
    for reason, count in Counter(r for r in reasons if not _NEED.fullmatch(r)).items():
        yield f"Skipped {_tests(count)}: {reason.removeprefix('Skipped: ')}"


def _remedies(commands):
    """A test names only the first thing that it lacks, so this adds whatever else is missing."""
    packages = set(system.missing(system.PACKAGES))
    for command in commands:
        if command.startswith("apt-get"):
            packages.update(command.split()[2:])
    if packages:
        yield f"sudo apt-get install {' '.join(sorted(packages))}"
    for command in sorted(c for c in commands if c.startswith("make")):
        is_short = command == "make servers" and not system.find("micromamba")
        yield command + "  # with micromamba on the PATH" * is_short


def _counted(counts):
    return ", ".join(f"{name} ({count})" for name, count in counts.most_common())


def _tests(count):
    return f"{count} test{'s' * (count != 1)}"
