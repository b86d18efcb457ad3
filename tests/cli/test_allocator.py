"""A worker's memory after it has been busy."""

import platform

import pytest

from tests.support.facades import running_facade
from tests.support.painter import WARPED_MAP
from tests.support.processes import megabytes, workers_of
from tests.support.system import wait_until


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_busy_worker_keeps_freed_memory_and_an_idle_one_gives_it_back(painter):
    with running_facade(painter.wms(), workers=1) as facade:
        assert facade.get(WARPED_MAP).ok
        [worker] = workers_of(facade.process.pid)
        idle = megabytes(worker, "VmRSS")
        assert facade.get(WARPED_MAP.replace("=40", "=1400")).ok
        assert megabytes(worker, "VmRSS") > idle + 20
        wait_until(lambda: megabytes(worker, "VmRSS") < idle + 10, 30)
