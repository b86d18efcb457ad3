"""What Linux's /proc tells of a server's processes. Each is named by its id."""

import os
from pathlib import Path


def workers_of(master):
    return set(map(int, _read(master, f"task/{master}/children").split()))


def cpu_seconds(process):
    after_name = _read(process, "stat").rpartition(") ")[2].split()
    return (int(after_name[11]) + int(after_name[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(process, field):
    """Its memory: VmRSS is what it holds now, VmHWM its peak."""
    lines = _read(process, "status").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def _read(process, name):
    return Path(f"/proc/{process}/{name}").read_text()
