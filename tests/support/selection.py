"""A plugin for pytest: which tests run, on which servers, and what is said of the others."""

import os
import re
import textwrap
from collections import Counter

import pytest

from tests.support import system

_NEED = re.compile(r"Skipped: needs (.+?): ((?:apt-get install|make) .+)")
_ON_BUILT_IN = "servers", "built-in"


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="run a broad sample that needs only Python"
    )
    parser.addoption(
        "--built-in",
        action="store_true",
        help="run only the tests that can do without MapServer and MapCache, and run them so",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "real_servers: it is about MapServer or MapCache, so no imitation will do"
    )
    system.only_python = config.option.quick


def uses_built_in_servers(config):
    return config.option.built_in or bool(system.missing(system.MAP_SERVER_PACKAGES))


def _needs_real_servers(item):
    """Clients in a browser, and the servers of tests/servers, are tried with real ones only."""
    fixtures = set(item.fixturenames)
    if item.get_closest_marker("real_servers") or "real_servers" in fixtures:
        return True
    is_with_product = "browser" in fixtures or item.path.parent == system.ROOT / "tests/servers"
    return is_with_product and "servers" in fixtures


def _can_use_built_in(item):
    return "servers" in item.fixturenames and not _needs_real_servers(item)


def pytest_collection_modifyitems(config, items):
    kept = items
    if config.option.built_in:
        kept = list(filter(_can_use_built_in, kept))
    if left_out := set(items) - set(kept):
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = kept


def pytest_runtest_setup(item):
    if _needs_real_servers(item):
        system.require_map_servers()
    elif _can_use_built_in(item) and uses_built_in_servers(item.config):
        item.user_properties.append(_ON_BUILT_IN)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _no_skip_in_ci((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _no_skip_in_ci((yield), collector.config)


def _no_skip_in_ci(report, config):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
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
    imitated = sum(_ON_BUILT_IN in map(tuple, getattr(r, "user_properties", ())) for r in ran)
    if imitated:
        yield f"{_tests(imitated)} used the built-in WMS in place of MapServer and MapCache."
    if config.option.quick:
        left_out = len(reasons) + len(stats.get("deselected", []))
        yield f"This was a sample that needs only Python. `make test` runs the other {left_out}."
        return
    needs = [found.groups() for found in map(_NEED.fullmatch, reasons) if found]
    if needs:
        wants = ", ".join(f"{n} ({c})" for n, c in Counter(n for n, _ in needs).most_common())
        summary = f"Skipped {_tests(len(needs))} for want of {wants}. To run them:"
        yield from textwrap.wrap(summary, 100, break_on_hyphens=False)
        yield from (f"  {command}" for command in _remedies({command for _, command in needs}))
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


def _tests(count):
    return f"{count} test{'s' * (count != 1)}"
