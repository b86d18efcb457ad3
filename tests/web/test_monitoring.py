"""Health checks, and metrics and logs over several workers."""

import json
import os
import subprocess
import sys

from tests.support.caching import at_once
from tests.support.facades import running_facade
from tests.support.metrics import total
from tests.support.painter import MAP, exception_report, tile
from tests.support.standin import Reply
from tests.support.system import wait_until


def test_live_at_once_and_ready_with_a_catalog(make_client, painter):
    painter.stop()
    client = make_client(painter.wms())
    live, ready = client.get("/health/live"), client.get("/health/ready")
    assert (live.status_code, ready.status_code) == (200, 503)
    assert ready.json["backends"] == {"a": "missing"} and ready.cache_control.no_store
    painter.start()
    wait_until(lambda: client.get("/health/ready").status_code == 200)
    expected = {"status": "ready", "collections": 2, "backends": {"a": "up"}}
    assert client.get("/health/ready").json == expected


def test_metrics_and_json_logs_over_several_workers(painter):
    with running_facade(painter.wms() | {"log": {"format": "json", "requests": True}}) as facade:

        def records():
            lines = facade.log().splitlines()
            return [json.loads(line) for line in lines if not line.startswith(("Open:", "  http"))]

        def both_have_answered():
            asked.extend(at_once(facade.get, [tile()] * 8))
            return len({r["pid"] for r in records() if "/tiles/" in r["message"]}) == 2

        asked = []
        wait_until(both_have_answered)
        painter.answer = lambda request: exception_report("no")
        facade.get(MAP + "&_=private", headers={"X-Request-Id": "abc-1"})
        facade.reload()

        route = "/collections/<collection_id>/map/tiles/<grid_id>/<level>/<row>/<col>"
        assert total(facade, "facade_requests_total", route=route, status="200") == len(asked)
        assert total(facade, "facade_request_seconds_count", route=route) == len(asked)
        assert total(facade, "facade_cache_results_total") == len(asked)
        assert total(facade, "facade_backend_errors_total", backend="a", kind="reply") == 1
        assert total(facade, "facade_backend_seconds_count", backend="a") >= 3
        levels = [record["level"] for record in records() if record.get("request_id") == "abc-1"]
        assert levels == ["warning", "info"]
        assert "private" not in facade.log()

        painter.answer = lambda request: Reply(status=429, headers={"Retry-After": 100})
        painter.forget_requests()
        facade.get(MAP)
        assert {answer.status_code for answer in at_once(facade.get, [MAP] * 40)} == {503}
        states = {a.json()["backends"]["a"] for a in at_once(facade.get, ["/health/ready"] * 40)}
        assert states == {"throttled"} and len(painter.pictures()) == 1, "all workers know"


def test_another_server_can_sum_the_metrics_in_files(painter, tmp_path):
    client = f"facade.create_app({painter.xyz(cache=False)}).test_client()"
    code = f"import facade; print({client}.get('/metrics').text)"
    env = os.environ | {"PROMETHEUS_MULTIPROC_DIR": str(tmp_path)}
    shown = [
        subprocess.check_output([sys.executable, "-c", code], env=env, text=True) for _ in "ab"
    ]
    assert 'facade_requests_total{route="/metrics",status="200"} 1.0' in shown[1]
