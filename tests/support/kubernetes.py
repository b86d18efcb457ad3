"""kustomize, and a real Kubernetes API server on loopback. It has no node, so no pod runs."""

import secrets
import subprocess
from contextlib import contextmanager, suppress

import requests
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.products.launching import installed, new_site
from tests.support.system import PATIENCE, free_port


def kustomized(folder):
    """The objects, by their kind and name."""
    text = subprocess.check_output([installed("deploy") / "bin/kustomize", "build", folder])
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(text)}


class ApiServer:
    """Its namespace `maps` enforces the Pod Security level `restricted`."""

    def __init__(self, site, token):
        self._url = f"https://{site.address}"
        self._session = requests.Session()
        self._session.trust_env, self._session.verify = False, str(site.folder / "apiserver.crt")
        self._session.headers["Authorization"] = f"Bearer {token}"

    def is_ready(self):
        with suppress(OSError):
            return self._session.get(self._url + "/readyz", timeout=PATIENCE).ok

    def prepare(self):
        levels = {
            f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")
        }
        for path, metadata in {
            "namespaces": {"name": "maps", "labels": levels},
            "namespaces/maps/serviceaccounts": {"name": "default"},
        }.items():
            url = f"{self._url}/api/v1/{path}"
            self._session.post(
                url, json={"metadata": metadata}, timeout=PATIENCE
            ).raise_for_status()

    def objections(self, manifest):
        """Its error and its warnings, if it were asked to create the object."""
        version, kind = manifest["apiVersion"], manifest["kind"].lower()
        group = f"apis/{version}" if "/" in version else f"api/{version}"
        plural = kind[:-1] + "ies" if kind.endswith("y") else kind + "s"
        url = f"{self._url}/{group}/namespaces/maps/{plural}?fieldValidation=Strict&dryRun=All"
        answer = self._session.post(url, json=manifest, timeout=PATIENCE)
        return ("" if answer.status_code == 201 else answer.text) + answer.headers.get(
            "Warning", ""
        )


@contextmanager
def running_api_server():
    programs, token = installed("deploy") / "bin", secrets.token_hex()
    with new_site() as etcd, new_site() as site:
        peers = f"http://127.0.0.1:{free_port()}"
        store = [
            *(programs / "etcd", "--data-dir=data", f"--initial-cluster=default={peers}"),
            *(f"--listen-client-urls={etcd.url}", f"--advertise-client-urls={etcd.url}"),
            *(f"--listen-peer-urls={peers}", f"--initial-advertise-peer-urls={peers}"),
        ]
        (site.folder / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
        (site.folder / "accounts.key").write_bytes(_new_key())
        server = [
            *(programs / "kube-apiserver", f"--etcd-servers={etcd.url}", "--cert-dir=."),
            *("--bind-address=127.0.0.1", f"--secure-port={site.port}"),
            *("--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--token-auth-file=tokens.csv", "--authorization-mode=RBAC"),
            *(f"--service-account-{use}-file=accounts.key" for use in ("key", "signing-key")),
            f"--service-account-issuer=https://{site.address}",
            "--service-cluster-ip-range=10.0.0.0/24",
        ]
        with etcd.running(store), site.running(server) as daemon:
            api = ApiServer(site, token)
            daemon.wait_until_ready(api.is_ready, 120)
            api.prepare()
            yield api


def _new_key():
    return ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
