"""What a run of the tests chooses, and what it says at its end."""

import os
import subprocess
import sys

import pytest

from tests.support.system import PATIENCE, ROOT

CONFTEST = """
import pytest
from tests.support import system

system.MAP_SERVER_PACKAGES = {"maps": "absent-mapserv"}
system.PACKAGES = system.MAP_SERVER_PACKAGES | {"other": "absent-other", "shell": "sh"}

@pytest.fixture
def servers(): pass
"""
TESTS = """
import subprocess, pytest
from tests.support.products.launching import installed
from tests.support.system import require

@pytest.mark.parametrize("case", range(3))
def test_plain(case): pass

@pytest.mark.parametrize("case", range(2))
def test_lacking(case): require("absent-tool", "tools")

def test_product(): installed("absent")
def test_imitated(servers): pass
def test_program(): subprocess.run(["touch", "started"])

@pytest.mark.real_servers
def test_real(servers): pass

@pytest.mark.slow
def test_odd(): pytest.skip("only on Sundays")
"""


@pytest.fixture
def run(tmp_path):
    """Gives the exit status and the lines of pytest on `TESTS`."""
    (tmp_path / "conftest.py").write_text(CONFTEST)
    (tmp_path / "test_it.py").write_text(TESTS)

    def run(*options, ci=""):
        env = {"PATH": os.defpath, "PYTHONPATH": ROOT, "CI": ci}
        env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        plugins = "-p", "xdist", "-p", "tests.support.selection"
        command = [sys.executable, "-m", "pytest", "-q", *plugins, *options]
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=PATIENCE
        )
        return done.returncode, done.stdout.splitlines()

    return run


@pytest.mark.parametrize("workers", ["0", "1"])
def test_the_last_lines_say_what_was_skipped_and_how_to_get_it(run, workers):
    status, (*_, summary, imitated, skipped, heading, apt, make, other) = run("-n", workers)
    assert status == 0 and summary.startswith("5 passed, 5 skipped")
    assert imitated == "Built-in servers stood in for MapServer and MapCache (1)."
    assert (
        skipped == "Skipped 4 tests for want of tools (2), absent (1), MapServer and MapCache (1)."
    )
    assert (heading, apt) == ("To get what is missing:", "  sudo apt-get install maps other tools")
    assert make.startswith("  make servers") and other == "Skipped 1 test: only on Sundays"


def test_a_run_that_lacks_nothing_adds_nothing(run):
    status, lines = run("-k", "plain")
    assert status == 0 and lines[-1].startswith("3 passed")


def test_in_ci_a_skip_fails_and_nothing_falls_back(run):
    status, lines = run(ci="true")
    assert status == 1 and lines[-1].startswith("4 failed, 5 passed, 1 error")


def test_built_in_runs_only_what_can_fall_back(run):
    status, lines = run("--built-in", ci="true")
    assert status == 0 and lines[-2].startswith("1 passed, 9 deselected")


def test_quick_takes_one_case_of_each_and_starts_no_program(run, tmp_path):
    status, lines = run("--quick", ci="true")
    assert status == 0 and lines[-2].startswith("2 passed, 3 skipped, 5 deselected")
    assert "`make test` runs all" in lines[-1] and not (tmp_path / "started").exists()
