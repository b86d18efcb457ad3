"""deploy/alerts.yaml, in real promtool, and held against what a running facade exports."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.support.facades import running_facade
from tests.support.metrics import samples
from tests.support.painter import MAP, Painter
from tests.support.standin import Reply
from tests.support.system import require

pytestmark = pytest.mark.xdist_group("alerts")
ALERTS = Path(__file__).parents[2] / "deploy/alerts.yaml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
SELECTOR = re.compile(r"\b(facade_\w+)(?:\{(.*?)\})?")
MATCHER = re.compile(r'(\w+)(=~|!~|=)"(.*?)"')
SCRAPED = {"job", "instance"}  # Prometheus adds these.

OK = 'facade_requests_total{route="/collections",status="200"}'
FAILED = 'facade_requests_total{route="/collections/<collection_id>/map",status="502"}'
PROBES = 'facade_requests_total{route="/health/live",status="200"}'
CIRCUIT = 'facade_backend_circuit_open{backend="a"}'
STORE = 'facade_store_state{store="disk",state="up"}'
REFUSALS = 'facade_queue_refusals_total{queue="backend",backend="a"}'
PAINTING = 'facade_queue_refusals_total{queue="painting",backend=""}'
UP, MISSING, STALE, THROTTLED, FAILING = (
    f'facade_backend_state{{backend="a",state="{state}"}}'
    for state in ("up", "missing", "stale", "throttled", "failing")
)
ALWAYS, NEVER = "1x60", "0x60"
BRIEFLY = "0x56 1x3"
DOWN = {"backend": "a"}, "Backend a does not answer."
DEGRADED = {"backend": "a"}, "Backend a is stale, throttled or failing."
# An alert, an hour of series by the minute, and its labels and summary then; None if it is quiet.
CASES = [
    ("FacadeAbsent", {UP: "1x40"}, ({}, "No facade answers Prometheus.")),
    ("FacadeAbsent", {UP: NEVER}, None),
    (
        "FacadeRequestsFail",
        {OK: "0+90x60", FAILED: "0+10x60", PROBES: "0+900x60"},
        ({}, "More than 5% of the requests to maps fail."),
    ),
    ("FacadeRequestsFail", {OK: "0+99x60", FAILED: "0+1x60"}, None),
    ("FacadeRequestsFail", {OK: "9x60", FAILED: "9x60"}, None),
    ("FacadeBackendDown", {CIRCUIT: "1x56 0 1x2", MISSING: NEVER}, DOWN),
    ("FacadeBackendDown", {CIRCUIT: NEVER, MISSING: ALWAYS}, DOWN),
    ("FacadeBackendDown", {CIRCUIT: BRIEFLY, MISSING: BRIEFLY, STALE: ALWAYS}, None),
    ("FacadeBackendDegraded", {STALE: ALWAYS}, DEGRADED),
    ("FacadeBackendDegraded", {THROTTLED: "1x44 0x15", FAILING: "0x44 1x15"}, DEGRADED),
    ("FacadeBackendDegraded", {UP: "1x44 0x15", FAILING: "0x44 1x15"}, None),
    (
        "FacadeStoreDegraded",
        {STORE: NEVER},
        (
            {"store": "disk"},
            "The disk store is slow, read-only or down, so the backends draw more.",
        ),
    ),
    ("FacadeStoreDegraded", {STORE: "1x56 0x3"}, None),
    (
        "FacadeQueueRefuses",
        {REFUSALS: "0+1x60"},
        ({"queue": "backend", "backend": "a"}, "The backend queue of a turns requests away."),
    ),
    (
        "FacadeQueueRefuses",
        {PAINTING: "0+1x60"},
        ({"queue": "painting"}, "The painting queue turns requests away."),
    ),
    ("FacadeQueueRefuses", {REFUSALS: "0x56 500x3"}, None),
]


def promtool(*arguments, text=None):
    command = [require("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def facade():
    with Painter() as painter, running_facade(painter.wms()) as running:
        painter.answer = lambda request: Reply(status=500)
        for path in "/collections", MAP, "/metrics":
            running.get(path)
        yield running


def unknown_in(expression, exported):
    """The metrics, labels and values of an expression that no exported sample has."""
    unknown, grouped = [], re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", expression)))
    for name, matchers in SELECTOR.findall(expression):
        if not (found := [sample.labels for sample in exported if sample.name == name]):
            unknown.append(name)
            continue
        unknown += [label for label in grouped if label not in {*found[0], *SCRAPED}]
        for label, operator, text in MATCHER.findall(matchers):
            for pattern in text.split("|") if "~" in operator else [re.escape(text)]:
                if not any(label in its and re.fullmatch(pattern, its[label]) for its in found):
                    unknown.append(f"{label}={pattern}")
    return unknown


def test_the_rules_and_the_metrics_are_well_formed(facade):
    promtool("check", "rules", "--lint-fatal", ALERTS)
    promtool("check", "metrics", text=facade.get("/metrics").text)


def test_the_rules_and_their_cases_name_only_what_is_exported(facade):
    exported = samples(facade)
    for expression in [rule["expr"] for rule in RULES.values()] + [s for c in CASES for s in c[1]]:
        assert SELECTOR.search(expression) and unknown_in(expression, exported) == []
    wrong = 'max by (host) (facade_store_state{state=~"up|gone"}) or facade_up'
    assert unknown_in(wrong, exported) == ["host", "state=gone", "facade_up"]


def test_each_alert_fires_and_stays_quiet(tmp_path):
    def case(alert, series, outcome):
        inputs = [
            {"series": name.replace("{", f'{{job="maps",instance="{pod}",'), "values": values}
            for name, values in series.items()
            for pod in "ab"
        ]
        expected = []
        if outcome:
            labels = outcome[0] | RULES[alert]["labels"]
            labels |= {} if alert == "FacadeAbsent" else {"job": "maps"}
            expected = [{"exp_labels": labels, "exp_annotations": {"summary": outcome[1]}}]
        check = {"eval_time": "1h", "alertname": alert, "exp_alerts": expected}
        return {"interval": "1m", "input_series": inputs, "alert_rule_test": [check]}

    tested = {(alert, bool(outcome)) for alert, _, outcome in CASES}
    assert tested == {(alert, fires) for alert in RULES for fires in (True, False)}
    document = {"rule_files": [str(ALERTS)], "tests": [case(*each) for each in CASES]}
    (tmp_path / "cases.yaml").write_text(yaml.safe_dump(document))
    promtool("test", "rules", tmp_path / "cases.yaml")
