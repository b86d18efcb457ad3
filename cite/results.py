"""The verdicts in a suite's report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from lxml import etree

Verdict = Literal["passed", "failed", "skipped"]

_TESTNG: dict[str, Verdict] = {"PASS": "passed", "SKIP": "skipped"}
# TEAM Engine's codes: best practice, pass, not tested, skipped and warning.
_CTL: dict[str, Verdict] = {
    "0": "passed",
    "1": "passed",
    "2": "skipped",
    "3": "skipped",
    "4": "passed",
}
_INHERITED_FAILURE = "5"


class Result(NamedTuple):
    test: str
    verdict: Verdict
    message: str


def read_testng(folder: Path) -> Iterator[Result]:
    """The test methods, and each set-up method that has failed."""
    for report in folder.glob("**/testng-results.xml"):
        for method in etree.parse(report).iter("test-method"):
            verdict = _TESTNG.get(method.get("status"), "failed")
            if verdict == "failed" or not method.get("is-config"):
                owner = method.getparent().get("name").rpartition(".")[2]
                message = method.findtext("exception/message", "")
                yield Result(f"{owner}.{method.get('name')}", verdict, message)


def read_ctl(folder: Path) -> list[Result]:
    """The tests logged in and under this folder, without those that only inherit a failure."""
    called = [r for child in sorted(folder.iterdir()) if child.is_dir() for r in read_ctl(child)]
    if not (report := folder / "log.xml").exists():
        return called
    # A test that broke off leaves its log unclosed and without an end, and so has failed.
    log = etree.parse(report, etree.XMLParser(recover=True, huge_tree=True))
    code = log.xpath("string(endtest/@result)")
    # A mandatory test also "inherits" a failure from one that was skipped.
    if code == _INHERITED_FAILURE and any(result.verdict == "failed" for result in called):
        return called
    test = log.xpath("concat(starttest/@prefix, ':', starttest/@local-name)")
    message = " ".join(log.xpath("message/text() | exception/text()"))
    return [Result(test, _CTL.get(code, "failed"), message), *called]
