"""A real S3 server on loopback, SeaweedFS."""

import json
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from botocore.session import Session

from tests.support.system import ROOT, Daemon, find, free_port, skip_for

ACCESS_KEY, SECRET_KEY = "test-access-key", "test-secret-key"
BUCKET = "tiles"
_INSTALLED = ROOT / ".servers/seaweedfs/bin/weed"
_NOWHERE = "http://127.0.0.1:0"  # No server can have this port.
_PARTS = "master", "volume", "filer", "s3"
_PORTS = [f"-{part}.port{kind}" for part in _PARTS for kind in ("", ".grpc")]


def confine_aws():
    """Keep this process and its children from the user's AWS account, and from AWS's hosts.

    It is never undone, as a thread may look for credentials after its test has ended.
    """
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID=ACCESS_KEY,
        AWS_SECRET_ACCESS_KEY=SECRET_KEY,
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ENDPOINT_URL=_NOWHERE,
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
        AWS_CREDENTIAL_FILE=os.devnull,
        BOTO_CONFIG=os.devnull,
    )


def find_weed():
    return find(_INSTALLED) or find("weed")


class S3Server:
    """A context manager: SeaweedFS with the bucket `BUCKET`. `client` is AWS's own, for it."""

    def __init__(self):
        self._program = find_weed()
        if not self._program:
            skip_for("seaweedfs", "make servers")

    def __enter__(self):
        confine_aws()
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="weed-")))
            ports = {flag: free_port() for flag in _PORTS}
            self.url = f"http://127.0.0.1:{ports['-s3.port']}"
            self.client = aws_client(self.url)
            self.daemon = Daemon(self._command(folder, ports), folder / "weed.log")
            stack.callback(_remove_sockets, ports)
            stack.callback(self.daemon.stop)
            self.daemon.wait_until_ready(self._takes_a_write, 90)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _command(self, folder, ports):
        keys = {"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}
        user = {"name": "facade", "credentials": [keys], "actions": ["Admin", "Read", "Write"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        return [
            *(self._program, f"-logdir={folder}", "server", f"-dir={folder}"),
            # Without these it binds a public address, and may report to its makers.
            *("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
            *("-master.peers=none", "-master.volumeSizeLimitMB=1024", "-volume.minFreeSpace=0"),
            *("-volume.max=32", "-s3", f"-s3.config={folder}/s3.json", "-s3.port.iceberg=0"),
            *(f"-{part}.localSocket={folder}/{part}.sock" for part in ("s3", "filer")),
            *(f"{flag}={port}" for flag, port in ports.items()),
        ]

    def _takes_a_write(self):
        try:
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket=BUCKET)
            for _ in range(2):  # After its first write, its master warms up for 13 s.
                self.client.put_object(Bucket=BUCKET, Key="ready", Body=b"ready")
        except (BotoCoreError, ClientError):
            return False
        return True


def aws_client(url):
    config = Config(retries={"total_max_attempts": 1}, proxies={})
    keys = {"aws_access_key_id": ACCESS_KEY, "aws_secret_access_key": SECRET_KEY}
    return Session().create_client("s3", "us-east-1", endpoint_url=url, config=config, **keys)


def _remove_sockets(ports):
    """No flag moves these out of /tmp."""
    for part in _PARTS:
        Path(f"/tmp/seaweedfs-{part}-grpc-{ports[f'-{part}.port.grpc']}.sock").unlink(True)
