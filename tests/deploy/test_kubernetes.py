"""deploy/kubernetes: judged by a real API server, and its commands run as plain processes."""

import copy
import json
import os
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import requests

from facade.config import load_settings
from tests.support.facades import is_ready
from tests.support.kubernetes import kustomized, running_api_server
from tests.support.painter import MAP, RED, colour_of, tile
from tests.support.system import PATIENCE, Daemon, free_port, is_listening, wait_until
from tests.support.waiting import hanging

pytestmark = pytest.mark.xdist_group("kubernetes")
PROJECT = Path(__file__).parents[2]
FOLDER = PROJECT / "deploy/kubernetes"
SERVER, REFRESH = ("Deployment", "ogc-facade"), ("CronJob", "ogc-facade-refresh")
SCHEDULER, WORKER = (("Deployment", f"ogc-facade-{name}") for name in ("scheduler", "worker"))


@pytest.fixture(scope="module")
def builds():
    return {name: kustomized(FOLDER / name) for name in ("base", "dask")}


@pytest.fixture(scope="module")
def api_server():
    with running_api_server() as server:
        yield server


def pods_of(objects):
    """The pod that each workload would make."""
    specs = {
        key: each["spec"]["jobTemplate"]["spec"] if key[0] == "CronJob" else each["spec"]
        for key, each in copy.deepcopy(objects).items()
        if key[0] in ("CronJob", "Deployment")
    }
    pods = {key: {"apiVersion": "v1", "kind": "Pod"} | s["template"] for key, s in specs.items()}
    for (_, name), pod in pods.items():
        pod["metadata"]["name"] = name
    return pods


def container_of(pod):
    (container,) = pod["spec"]["containers"]
    return container


def selected(objects, selector):
    def matches(labels):
        return selector["matchLabels"].items() <= labels.items() and all(
            each["operator"] == "In" and labels[each["key"]] in each["values"]
            for each in selector.get("matchExpressions", [])
        )

    return {key for key, pod in pods_of(objects).items() if matches(pod["metadata"]["labels"])}


@pytest.mark.parametrize("name", ["base", "dask"])
def test_the_api_server_takes_each_object_and_each_pod(api_server, builds, name):
    manifests = [*builds[name].values(), *pods_of(builds[name]).values()]
    assert len(manifests) >= 8
    assert [said for each in manifests if (said := api_server.objections(each))] == []


@pytest.mark.parametrize(
    ("mistake", "objection"),
    [
        ({"readynessProbe": {}}, "unknown field"),
        ({"volumeMounts": [{"name": "none", "mountPath": "/a"}]}, "Not found"),
        ({"securityContext": {}}, "violates PodSecurity"),
    ],
)
def test_the_api_server_refuses_a_mistake(api_server, builds, mistake, objection):
    pod = pods_of(builds["base"])[SERVER]
    container_of(pod).update(mistake)
    assert objection in api_server.objections(pod)


def test_each_pod_has_limits_and_a_read_only_root(builds):
    for pod in pods_of(builds["dask"]).values():
        container = container_of(pod)
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert "/tmp" in [mount["mountPath"] for mount in container["volumeMounts"]]
        user = pod["spec"]["securityContext"]["runAsUser"]
        assert f"\nUSER {user}\n" in (PROJECT / "Dockerfile").read_text()


def test_each_selector_finds_its_pods(builds):
    objects = builds["dask"]
    for workload in SERVER, SCHEDULER:
        service = objects["Service", workload[1]]["spec"]
        assert selected(objects, {"matchLabels": service["selector"]}) == {workload}
        ports = container_of(pods_of(objects)[workload])["ports"]
        assert [port["targetPort"] for port in service["ports"]] == [p["name"] for p in ports]
    budget = objects["PodDisruptionBudget", "ogc-facade"]["spec"]
    assert selected(objects, budget["selector"]) == {SERVER}
    scaled = objects["HorizontalPodAutoscaler", "ogc-facade"]["spec"]["scaleTargetRef"]
    assert (scaled["kind"], scaled["name"]) == SERVER and "replicas" not in objects[SERVER]["spec"]


def test_only_dask_and_the_refresh_may_reach_dask(builds):
    objects = builds["dask"]
    policy = objects["NetworkPolicy", "ogc-facade-dask"]["spec"]
    assert selected(objects, policy["podSelector"]) == {SCHEDULER, WORKER}
    ((peer,),) = [rule["from"] for rule in policy["ingress"]]
    assert peer.keys() == {"podSelector"}
    assert selected(objects, peer["podSelector"]) == {SCHEDULER, WORKER, REFRESH}


@pytest.mark.parametrize(
    ("name", "old", "new", "replaced"),
    [
        ("backends.yaml", "ttl: 30d", "ttl: 31d", {SERVER, REFRESH, WORKER}),
        ("kustomization.yaml", "newTag: latest", "newTag: b", {SERVER, REFRESH, WORKER, SCHEDULER}),
    ],
)
def test_a_change_replaces_the_pods_that_it_concerns(builds, tmp_path, name, old, new, replaced):
    path = shutil.copytree(FOLDER, tmp_path / "copy") / "base" / name
    path.write_text(path.read_text().replace(old, new))
    before, after = pods_of(builds["dask"]), pods_of(kustomized(tmp_path / "copy/dask"))
    assert {key for key in before if before[key] != after[key]} == replaced


class Node:
    """Runs a pod's command, with its volumes in a folder and its ports moved onto loopback."""

    def __init__(self, folder, secret, stack):
        self._folder, self.secret, self._stack = folder, secret, stack
        self.ports = {8000: free_port(), 8786: free_port()}

    def start(self, objects, workload, changes=()):
        pod, root = pods_of(objects)[workload], self._folder / workload[1]
        container, dockerfile = container_of(pod), (PROJECT / "Dockerfile").read_text()
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        for mount in container["volumeMounts"]:
            (folder := Path(f"{root}{mount['mountPath']}")).mkdir(parents=True)
            if source := volumes[mount["name"]].get("configMap"):
                for name, text in objects["ConfigMap", source["name"]]["data"].items():
                    (folder / name).write_text(text)
        env = {n: f"{root}{v}" for n, v in re.findall(r"(?m)^ENV (\w+)=(/\S*)", dockerfile)}
        env |= {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "TMPDIR": f"{root}/tmp"}
        env["HOME"] = f"{root}/home"
        if {"secretRef": {"name": "ogc-facade"}} in container.get("envFrom", []):
            env |= self.secret
        entry = container.get("command") or json.loads(re.search("ENTRYPOINT (.*)", dockerfile)[1])
        command = "\n".join([*entry, *container["args"]])
        assert all(old in command for old, _ in changes)
        hosts = [(host, "127.0.0.1") for host in ("0.0.0.0", "ogc-facade-scheduler")]
        for old, new in [*changes, *hosts]:
            command = command.replace(old, new)
        command = re.sub("8000|8786", lambda port: str(self.ports[int(port[0])]), command)
        daemon = Daemon(command.split("\n"), self._folder / f"{workload[1]}.log", env)
        self._stack.callback(daemon.stop)
        return daemon

    def port(self, container, name):
        (number,) = [port["containerPort"] for port in container["ports"] if port["name"] == name]
        return self.ports[number]

    def strays(self):
        """The files outside the volumes, which a read-only root would have refused."""
        files = [
            str(p.relative_to(self._folder)) for p in self._folder.glob("*/**/*") if p.is_file()
        ]
        allowed = r"[^/]+/(tmp/|var/cache/ogc-facade/|etc/ogc-facade/backends.yaml$)"
        return [name for name in files if not re.match(allowed, name)]


@pytest.fixture
def node(tmp_path, painter, redis_server):
    with ExitStack() as stack:
        yield Node(tmp_path, {"WMS_URL": painter.url, "REDIS_URL": redis_server.url}, stack)


def test_the_server_passes_its_probes_and_finishes_its_requests(builds, node, painter):
    container = container_of(pods_of(builds["base"])[SERVER])
    daemon, root = node.start(builds["base"], SERVER), f"http://127.0.0.1:{node.ports[8000]}"
    daemon.wait_until_ready(lambda: is_ready(root))
    for kind in "startup", "liveness", "readiness":
        probe = container[f"{kind}Probe"]["httpGet"]
        url = f"http://127.0.0.1:{node.port(container, probe['port'])}{probe['path']}"
        assert requests.get(url, timeout=PATIENCE).status_code == 200
    with hanging(painter) as released, ThreadPoolExecutor() as pool:
        answer = pool.submit(requests.get, root + MAP, timeout=PATIENCE)
        wait_until(painter.pictures)
        daemon.process.terminate()
        wait_until(lambda: "Handling signal: term" in daemon.log())
        released.set()
        assert colour_of(answer.result()) == RED
    assert daemon.process.wait(PATIENCE) == 0
    assert node.strays() == []


def test_the_grace_period_outlasts_the_servers_own(builds, monkeypatch):
    monkeypatch.setenv("WMS_URL", "http://127.0.0.1/wms")
    monkeypatch.setenv("REDIS_URL", "redis://127.0.0.1")
    backends = load_settings(FOLDER / "base/backends.yaml").backends.values()
    pod = pods_of(builds["base"])[SERVER]
    sleep = container_of(pod)["lifecycle"]["preStop"]["sleep"]["seconds"]
    needed = sleep + 2 * max(backend.timeout for backend in backends) + 10
    assert needed <= pod["spec"]["terminationGracePeriodSeconds"]


@pytest.mark.parametrize("name", ["base", "dask"])
def test_the_refresh_makes_tiles_that_the_server_finds(builds, node, painter, name):
    objects, root = builds[name], f"http://127.0.0.1:{node.ports[8000]}"
    if name == "dask":
        container = container_of(pods_of(objects)[SCHEDULER])
        port = node.port(container, container["startupProbe"]["tcpSocket"]["port"])
        scheduler = node.start(objects, SCHEDULER)
        scheduler.wait_until_ready(lambda: is_listening(port))
        worker = node.start(objects, WORKER)
        worker.wait_until_ready(lambda: "Registered to" in worker.log())
        for daemon in scheduler, worker:
            sockets = psutil.Process(daemon.process.pid).net_connections()
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}, "no other port is open"
    job = node.start(objects, REFRESH, [("--levels=0-10", "--levels=0-3")])
    assert job.process.wait(120) == 0, job.log()
    node.start(objects, SERVER).wait_until_ready(lambda: is_ready(root))
    painter.forget_requests()
    for collection in painter.layers:
        assert colour_of(requests.get(root + tile(5, 6, collection), timeout=PATIENCE)) == RED
    assert painter.pictures() == [] and node.strays() == []
    if name == "dask":
        worker.process.terminate()
        assert worker.process.wait(PATIENCE) == 0
