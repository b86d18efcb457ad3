"""Runs OGC's test suites against the facade: those that are named, or else all.

Exits 1 if a suite cannot be had, passes no test, or has a failure that is not known as its own.
"""

import shutil
import subprocess
import textwrap
from collections import Counter
from pathlib import Path

import click

from cite.maven import MavenError, NotInRegistry
from cite.results import Result
from cite.running import run
from cite.suites import SUITES
from tests.support.system import exit_on_sigterm

REPORTS = Path(__file__).parents[1] / "build/cite"


def report(name: str, results: list[Result]) -> bool:
    """Prints the figures and the failures, and gives whether the facade has passed."""
    count, faults = Counter(result.verdict for result in results), SUITES[name].faults
    click.echo(
        f"{name}: {count['passed']} passed, {count['failed']} failed, {count['skipped']} skipped"
    )
    failures = {result.test: result.message for result in results if result.verdict == "failed"}
    for test, message in failures.items():
        if test in faults:
            click.echo(f"  The suite's fault, {test}: {faults[test]}")
        else:
            click.echo(f"  FAILED {test}: {textwrap.shorten(message, 200)}")
    return count["passed"] > 0 and failures.keys() <= faults.keys()


def check(name: str, allow_missing: bool) -> bool:
    folder = REPORTS / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        passed = report(name, run(SUITES[name], folder))
    except MavenError as error:
        click.echo(f"{name} was NOT run: {error}")
        return allow_missing and isinstance(error, NotInRegistry)
    except subprocess.SubprocessError as error:
        click.echo(f"{name} has broken off: {error}")
        passed = False
    if not passed:
        click.echo(f"{name} has FAILED. Its report and the logs are in {folder}")
    return passed


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--allow-missing", is_flag=True, help="Pass over a suite that the registry lacks.")
def main(names: tuple[str, ...], allow_missing: bool) -> None:
    outcomes = [check(name, allow_missing) for name in names or SUITES]
    raise SystemExit(not all(outcomes))


if __name__ == "__main__":
    exit_on_sigterm()
    main()
