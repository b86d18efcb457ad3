"""The benchmark as a program, and how its overload counts."""

import asyncio
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bench.overload import Load, Visit, count_for_nobody, overload, percentile_99, table, visit
from tests.support.processes import workers_of
from tests.support.standin import DROP, Reply, StandIn
from tests.support.system import PATIENCE


@pytest.mark.real_servers
def test_sigterm_ends_its_servers_too():
    command = [sys.executable, "-m", "bench.compare", "growth"]
    root = Path(__file__).parents[1]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as bench:
        try:
            assert any("A worker after the start" in line for line in bench.stdout)
            servers = workers_of(bench.pid)
        finally:
            bench.terminate()
            bench.wait(PATIENCE)
    left = [server for server in servers if Path(f"/proc/{server}").exists()]
    for server in left:
        os.killpg(server, signal.SIGKILL)
    assert servers and not left


def test_a_get_map_is_for_nobody_once_its_own_client_has_gone():
    clients = [Visit(0, 9, 200), Visit(0, 0.3, None)]
    stayer, leaver = "0,0,1000,1000", "999.9999,0.0,2000.0,1000.0"
    assert count_for_nobody([(8, stayer), (0.2, leaver)], clients) == 0
    assert count_for_nobody([(8, stayer), (0.4, leaver), (5, leaver)], clients) == 2


@pytest.mark.parametrize("status", [None, 503])
def test_probes_that_fail_at_once_count_as_the_slowest(status):
    served = [Visit(1, 1 + n, 200) for n in range(1, 100)]
    failed = Visit(1, 1, status)
    assert percentile_99([failed, *served]) == 99
    assert percentile_99([failed, failed, *served[1:]]) == math.inf


@pytest.mark.parametrize(
    ("reply", "patience", "status"),
    [
        (Reply("busy", status=503), None, 503),
        (Reply("a map", cut_after=2), None, None),
        (DROP, None, None),
        (Reply("a map", delay=3600), 0.01, None),
    ],
)
def test_only_a_whole_answer_has_a_status(reply, patience, status):
    with StandIn(lambda request: reply) as server:
        now = time.monotonic()
        assert asyncio.run(visit(server.port, "/", now, now + 60, patience)).status == status


@pytest.mark.real_servers
def test_a_small_overload_is_served_by_both(servers):
    load = Load(clients=4, seconds=0.25, warm_up=1)
    both = [overload(servers, side, load) for side in (0, 1)]
    assert "| Clients that stayed: 200 / 503 / other | 2 / 0 / 0 | 2 / 0 / 0 | |" in table(*both)
    for outcome in both:
        assert {v.status for v in outcome.painted + outcome.tiles + outcome.health} == {200}
