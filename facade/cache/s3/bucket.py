"""A bucket: where it is, who we are there, the requests to it, and their failures."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from botocore.exceptions import NoCredentialsError
from botocore.session import Session
from obstore.exceptions import AlreadyExistsError, BaseError, NotModifiedError, PreconditionError
from obstore.store import S3Store

from facade.errors import StoreError

if TYPE_CHECKING:
    from obstore import PutMode
    from obstore.store import ClientConfig, RetryConfig, S3Config, S3Credential

_DENIED = "access is denied; it takes s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject"
_WRONG_REGION = "it is in another region; set AWS_REGION"
# By S3's error code, or else by a part of obstore's message.
_CODES = {
    "NoSuchBucket": "there is no such bucket",
    "InvalidAccessKeyId": "the access key is not known",
    "SignatureDoesNotMatch": "the secret key is wrong",
    "ExpiredToken": "the credentials have expired",
    "RequestTimeTooSkewed": "this machine's clock is wrong",
    "AccessDenied": _DENIED,
    "AuthorizationHeaderMalformed": _WRONG_REGION,
    "PermanentRedirect": _WRONG_REGION,
}
_PHRASES = {
    "403 Forbidden": _DENIED,
    "redirect without LOCATION": _WRONG_REGION,
    "TimedOut": "it does not answer in time",
    "InvalidCertificate": "its TLS certificate is not trusted; see AWS_CA_BUNDLE",
    "kind: Connect": "there is no connection",
}
_IDLE_CONNECTIONS = 16
# A request that has failed at once is tried again, but not one that has timed out.
_RETRIES: "RetryConfig" = {
    "max_retries": 2,
    "retry_timeout": timedelta(seconds=0.5),
    "backoff": {"init_backoff": timedelta(seconds=0.02), "max_backoff": timedelta(seconds=0.1)},
}
# Gets the seconds that a request took, and the cause if it failed.
Observer = Callable[[float, str | None], None]
_UNMET = AlreadyExistsError, PreconditionError


class BucketError(StoreError):
    """A request to the bucket has failed."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The S3 bucket is not usable ({cause}).")
        self.cause = cause


def _code_of(error: Exception) -> str | None:
    """S3's code for an error of obstore's, which holds it only in its text."""
    found = re.search(r"<Code>([A-Za-z]{1,40})</Code>", str(error))
    return found[1] if found else None


def _explained(error: Exception) -> BucketError:
    """An error of obstore's in words of our own, as a server's reply may quote the credentials."""
    text, code = str(error), _code_of(error)
    if code:
        return BucketError(_CODES.get(code, f"it answers {code}"))
    status = re.search(r"status code: (\d{3})", text)
    otherwise = f"it answers {status[1]}" if status else "the exchange broke off"
    return BucketError(next((said for p, said in _PHRASES.items() if p in text), otherwise))


class BucketAccess:
    """The endpoint, region and credentials for a folder of a bucket, and obstore's clients for it.

    They are found as AWS's own tools find them. Nothing is looked up before the first use, as
    obstore's threads would not survive a fork.
    """

    def __init__(self, url: str, endpoint: str | None) -> None:
        self._bucket, _, self._prefix = url.removeprefix("s3://").partition("/")
        self._endpoint = endpoint
        self._source: Any = None
        self._credentials: Any = None
        self._config: S3Config = {}
        self._options: ClientConfig = {}
        self._clients: dict[float, S3Store] = {}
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

    def client(self, timeout: float) -> S3Store:
        """A client that signs with the credentials of the last `refresh`."""
        if self._credentials is None:
            if self._lock.locked():
                raise BucketError("the search for AWS credentials is still going on")
            self.refresh()
        if timeout not in self._clients:
            self._clients[timeout] = S3Store(
                self._bucket,
                prefix=self._prefix,
                config=self._config,
                client_options=self._options | {"timeout": timedelta(seconds=timeout)},
                retry_config=_RETRIES,
                credential_provider=self._credential,
            )
        return self._clients[timeout]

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


class Version(NamedTuple):
    """An object's bytes and their ETag."""

    data: bytes
    etag: str


class Bucket:
    """The objects under the cache's prefix. Each method may raise BucketError.

    Unless it `is_urgent`, a request first renews the credentials if they are due.
    """

    def __init__(
        self,
        access: BucketAccess,
        timeout: float,
        observer: Observer = lambda seconds, failure: None,
        *,
        is_urgent: bool = False,
    ) -> None:
        self._access, self._timeout, self._observer = access, timeout, observer
        self._is_urgent = is_urgent

    def read(self, name: str, known: Version | None = None) -> Version | None:
        """The object, or None. The `known` version is not sent again."""
        try:
            with self._request() as client:
                found = client.get(name, options={"if_none_match": known.etag} if known else None)
                etag = found.meta["e_tag"] or ""
                return Version(bytes(found.bytes()), etag)
        except NotModifiedError:
            return known
        except FileNotFoundError:
            return None

    def exists(self, name: str) -> bool:
        with self._request() as client, suppress(FileNotFoundError):  # It comes with no code.
            return bool(client.head(name))
        return False

    def write(self, name: str, data: bytes) -> None:
        if not self._put(name, data, "overwrite"):
            raise BucketError("it refuses a write")

    def replace(self, name: str, old: Version | None, data: bytes) -> Version | None:
        """Write the object if it still is `old`, or for None if there is none.

        None means that it was not, or that a first attempt has succeeded and its reply was lost.
        """
        return self._put(name, data, {"e_tag": old.etag} if old else "create")

    def delete(self, names: list[str]) -> None:
        with suppress(FileNotFoundError), self._request() as client:
            client.delete(names)

    def pages(self, folder: str) -> Iterator[dict[str, int]]:
        """The names and sizes of all objects under a folder, a thousand at a time."""
        with self._request() as client:
            for page in client.list(folder, chunk_size=1000):
                yield {each["path"]: each["size"] for each in page}

    def _put(self, name: str, data: bytes, mode: "PutMode") -> Version | None:
        with suppress(FileNotFoundError, *_UNMET), self._request() as client:
            written = client.put(name, data, mode=mode, use_multipart=False)
            return Version(data, written["e_tag"] or "")
        return None

    @contextmanager
    def _request(self) -> Iterator[S3Store]:
        """A client. Of obstore's errors, only those that answer the question get out."""
        started, failure = time.monotonic(), None
        try:
            if not self._is_urgent:
                self._access.refresh()
            client = self._access.client(self._timeout)
            started = time.monotonic()
            yield client
        except BucketError as error:
            failure = error
        except (BaseError, OSError, ValueError, NotImplementedError) as error:
            if _is_an_answer(error):
                raise
            failure = _explained(error)
        finally:
            self._observer(time.monotonic() - started, failure.cause if failure else None)
        if failure:
            raise failure from None


def _is_an_answer(error: Exception) -> bool:
    if isinstance(error, FileNotFoundError):  # Any other 404 is of a wrong bucket or endpoint.
        return _code_of(error) == "NoSuchKey"
    return isinstance(error, (NotModifiedError, *_UNMET)) and _code_of(error) != "NoSuchBucket"
