"""Where a bucket is, and who we are there."""

import os
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botocore.exceptions import NoCredentialsError
from botocore.session import Session
from obstore.store import S3Store

from facade.cache.s3.failures import BucketError

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig, S3Config, S3Credential

_IDLE_CONNECTIONS = 16
# A request that has failed at once is tried again, but not one that has timed out.
_RETRIES: "RetryConfig" = {
    "max_retries": 2,
    "retry_timeout": timedelta(seconds=0.5),
    "backoff": {"init_backoff": timedelta(seconds=0.02), "max_backoff": timedelta(seconds=0.1)},
}


class BucketAccess:
    """The endpoint, region and credentials for a folder of a bucket, and obstore's clients for it.

    They are found as AWS's own tools find them. Nothing is looked up before the first use, as
    obstore's threads would not survive a fork. `quotes_etags` is None until a write has shown how
    the server takes If-Match.
    """

    def __init__(self, url: str, endpoint: str | None) -> None:
        self._bucket, _, self._prefix = url.removeprefix("s3://").partition("/")
        self._endpoint = endpoint
        self.quotes_etags: bool | None = None
        self._source: Any = None
        self._credentials: Any = None
        self._config: S3Config = {}
        self._options: ClientConfig = {}
        self._clients: dict[tuple[float, bool], S3Store] = {}
        self._lock = threading.Lock()

    def refresh(self) -> None:
        """Find the credentials, or renew them if they are due. That can take seconds."""
        try:
            with self._lock:
                if self._source is None:
                    self._source = self._look_up()
            found = self._source.get_frozen_credentials()
        except NoCredentialsError:
            raise BucketError("no AWS credentials were found") from None
        except Exception as error:  # botocore's own are not all, and their words may hold secrets.
            raise BucketError(f"the AWS settings fail with {type(error).__name__}") from None
        # obstore would panic at what it cannot put in a header.
        signed = f"{self._config['region']}{found.access_key}{found.token or ''}"
        if not (signed.isascii() and signed.isprintable()):
            raise BucketError("the AWS credentials or region hold a line break or the like")
        self._credentials = found

    def client(self, timeout: float, *, deletes_singly: bool) -> S3Store:
        """A client that signs with the credentials of the last `refresh`."""
        if self._credentials is None:
            if self._lock.locked():
                raise BucketError("the search for AWS credentials is still going on")
            self.refresh()
        if (kind := (timeout, deletes_singly)) not in self._clients:
            self._clients[kind] = S3Store(
                self._bucket,
                prefix=self._prefix,
                config=self._config | {"disable_bulk_delete": deletes_singly},
                client_options=self._options | {"timeout": timedelta(seconds=timeout)},
                retry_config=_RETRIES,
                credential_provider=self._credential,
            )
        return self._clients[kind]

    def _credential(self) -> "S3Credential":
        current = self._credentials
        return {
            "access_key_id": current.access_key,
            "secret_access_key": current.secret_key,
            "token": current.token,
            "expires_at": datetime.now(UTC),  # So that obstore asks again each time.
        }

    def _look_up(self) -> Any:
        session = Session()
        if (source := session.get_credentials()) is None:
            raise NoCredentialsError
        # botocore knows only AWS_DEFAULT_REGION, where AWS's command line prefers AWS_REGION.
        region = os.environ.get("AWS_REGION") or session.get_config_variable("region")
        region = region or "us-east-1"
        endpoint = self._endpoint or session.create_client("s3", region).meta.endpoint_url
        self._config = {
            "region": region,
            "aws_endpoint_url_s3": endpoint.rstrip("/"),  # Of obstore's two, this one prevails.
            "virtual_hosted_style_request": False,
        }
        self._options = {
            "allow_http": endpoint.lower().startswith("http:"),
            "pool_idle_timeout": timedelta(seconds=15),  # Sooner than AWS hangs up.
            "pool_max_idle_per_host": str(_IDLE_CONNECTIONS),
        }
        if authorities := session.get_config_variable("ca_bundle"):
            self._options["root_certificate"] = Path(authorities).expanduser().read_bytes()
        return source
