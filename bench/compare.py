"""The facade beside MapProxy, on real servers: `python -m bench.compare [WORKLOAD ...]`."""

import sys
from contextlib import contextmanager
from statistics import median

import yaml

from bench.access import access_rows
from bench.clipping import clipping_rows
from bench.encodings import encoding_rows
from bench.exporting import exporting_rows
from bench.files import file_workloads
from bench.growth import growth_rows
from bench.measuring import Cost, measure
from bench.overload import overload_table
from bench.purging import purging_rows
from bench.reading import reading_rows
from bench.seeding import seeding_rows
from bench.workloads import WORKLOADS, facade_settings, mapproxy_settings
from tests.support.facades import running_facade
from tests.support.products.mapproxy import mapproxy_with
from tests.support.servers import MapServers
from tests.support.system import exit_on_sigterm

RUNS, ROUNDS = 3, 11


@contextmanager
def ours(settings):
    with running_facade(settings) as facade:
        yield facade.process.pid, facade.port


@contextmanager
def theirs(settings):
    with mapproxy_with(yaml.safe_dump(settings), workers=2) as (site, daemon):
        yield daemon.process.pid, site.port


def compare(workload, *settings):
    """The two take turns, each run with a new process and an empty cache."""
    costs = [], []
    for _ in range(RUNS):
        for side, start in enumerate((ours, theirs)):
            with start(settings[side]) as address:
                measure(*address, [paths[side] for paths in workload.warm_up])
                costs[side].append(measure(*address, [paths[side] for paths in workload.measured]))
    return [Cost(*map(median, zip(*runs, strict=True))) for runs in costs]


def compare_closely(workload, *settings):
    """For a workload that stores nothing. Both keep running, and take many short turns."""
    with ours(settings[0]) as us, theirs(settings[1]) as them:
        _, *rounds = (
            [
                measure(*address, [paths[side] for paths in workload.measured])
                for side, address in enumerate((us, them))
            ]
            for _ in range(ROUNDS + 1)
        )
    return [Cost(*map(median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]


def chosen_workloads(servers, names):
    """Gives each after its method, with our settings and MapProxy's."""
    for name, workload in WORKLOADS.items():
        if name in names or not names:
            sides = facade_settings, mapproxy_settings
            yield compare, workload, *(settings(servers, workload.compact) for settings in sides)
    if "files" in names or not names:
        yield from ((compare_closely, *each) for each in file_workloads(servers))


def main(names):
    others = "overload", "access", "growth", "purging", "encodings", "clipping", "exporting"
    others += ("seeding", "reading", "files")
    known = [*WORKLOADS, *others]
    if unknown := set(names) - set(known):
        sys.exit(f"No workload {unknown.pop()}; there are {', '.join(known)}.")
    with MapServers() as servers:
        print("| Workload | MapProxy | ogc-facade | Ratio | Our bytes to theirs |")
        print("| --- | ---: | ---: | ---: | ---: |")
        for method, workload, *settings in chosen_workloads(servers, names):
            us, them = method(workload, *settings)
            times = f"{them.milliseconds:.2f} ms | {us.milliseconds:.2f} ms"
            ratios = f"{them.milliseconds / us.milliseconds:.1f} | {us.size / them.size:.2f}"
            print(f"| {workload.title} | {times} | {ratios} |", flush=True)
        if "overload" in names or not names:
            print(f"\n{overload_table(servers)}", flush=True)
        tables = {
            "access": access_rows(servers),
            "growth": growth_rows(servers),
            "purging": purging_rows(),
            "encodings": encoding_rows(servers),
            "clipping": clipping_rows(),
            "exporting": exporting_rows(),
            "seeding": seeding_rows(servers),
            "reading": reading_rows(),
        }
        for name, rows in tables.items():
            if name in names or not names:
                print("\n| Case | Result |\n| --- | --- |")
                for case, result in rows:
                    print(f"| {case} | {result} |", flush=True)


if __name__ == "__main__":
    exit_on_sigterm()
    main(sys.argv[1:])
