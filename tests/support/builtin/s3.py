"""As much of S3 as the facade uses, in memory, for where SeaweedFS is not installed."""

import hashlib
import hmac
import re
import threading
from datetime import UTC, datetime
from email.utils import format_datetime
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urlsplit
from xml.sax.saxutils import escape

from lxml import etree

from tests.support.s3_proxy import S3Proxy, S3Reply, s3_error
from tests.support.s3_server import ACCESS_KEY, BUCKET, SECRET_KEY, aws_client

_PAGE = 1000
_AUTHORIZATION = re.compile(r"Credential=(.*?)/(\S+), *SignedHeaders=(\S+), *Signature=(\w+)")


class _Object(NamedTuple):
    body: bytes
    written: datetime

    @property
    def etag(self):
        return f'"{hashlib.md5(self.body).hexdigest()}"'


class BuiltInS3(S3Proxy):
    """A context manager, with the `url` and the `client` that `S3Server` has."""

    def __init__(self):
        super().__init__(upstream="")
        self._objects, self._lock = {}, threading.Lock()

    def __enter__(self):
        self.client = aws_client(super().__enter__().url)
        return self

    def forward(self, request):
        self.received.clear()
        if fault := _fault_in_login(request):
            return s3_error(403, fault)
        address = urlsplit(request.target)
        bucket, _, key = unquote(address.path[1:]).partition("/")
        if not bucket:
            buckets = f"<Buckets><Bucket><Name>{BUCKET}</Name></Bucket></Buckets>"
            return _document("ListAllMyBucketsResult", buckets)
        if bucket != BUCKET:
            return s3_error(404, "NoSuchBucket")
        with self._lock:
            if key:
                return self._answer(request, key)
            if request.method == "POST":
                return self._delete(request.body)
            return self._list(dict(parse_qsl(address.query)))

    def _answer(self, request, key):
        found = self._objects.get(key)
        if request.method == "DELETE":
            self._objects.pop(key, None)
            return S3Reply(204, {}, b"")
        wanted, unwanted = map(request.headers.get, ("if-match", "if-none-match"))
        if not found and (wanted or request.method != "PUT"):
            return s3_error(404, "NoSuchKey")
        if wanted and wanted.strip('"') != found.etag.strip('"'):
            return s3_error(412, "PreconditionFailed")
        if request.method == "PUT":
            if found and unwanted:
                return s3_error(412, "PreconditionFailed")
            self._objects[key] = new = _Object(request.body, datetime.now(UTC))
            return S3Reply(200, {"ETag": new.etag}, b"")
        headers = {"ETag": found.etag, "Last-Modified": format_datetime(found.written, True)}
        if unwanted == found.etag:
            return S3Reply(304, headers, b"")
        return S3Reply(200, headers, found.body)

    def _delete(self, body):
        keys = [key.text for key in etree.fromstring(body).iter("{*}Key")]
        for key in keys:
            self._objects.pop(key, None)
        deleted = (f"<Deleted><Key>{escape(key)}</Key></Deleted>" for key in keys)
        return _document("DeleteResult", "".join(deleted))

    def _list(self, query):
        prefix, delimiter = query.get("prefix", ""), query.get("delimiter")
        after, entries = query.get("continuation-token") or query.get("start-after", ""), {}
        for key, found in sorted(self._objects.items()):
            if not key.startswith(prefix) or key <= after:
                continue
            if delimiter and delimiter in key[len(prefix) :]:
                folder = escape(key[: key.index(delimiter, len(prefix)) + 1])
                entries[folder] = f"<CommonPrefixes><Prefix>{folder}</Prefix></CommonPrefixes>"
            else:
                entries[key] = (
                    f"<Contents><Key>{escape(key)}</Key><Size>{len(found.body)}</Size>"
                    f"<LastModified>{found.written.isoformat()}</LastModified>"
                    f"<ETag>{found.etag}</ETag></Contents>"
                )
        page = list(entries)[:_PAGE]
        head = f"<KeyCount>{len(page)}</KeyCount>"
        if len(entries) > _PAGE:
            head += f"<NextContinuationToken>{escape(page[-1])}</NextContinuationToken>"
        return _document("ListBucketResult", head + "".join(map(entries.get, page)))


def _document(root, inside):
    return S3Reply(200, {}, f"<{root}>{inside}</{root}>".encode())


def _fault_in_login(request):
    """By AWS's Signature Version 4."""
    headers, address = request.headers, urlsplit(request.target)
    key, scope, names, signature = _AUTHORIZATION.search(headers["authorization"]).groups()
    if key != ACCESS_KEY:
        return "InvalidAccessKeyId"
    pairs = sorted(parse_qsl(address.query, keep_blank_values=True))
    canonical = [
        request.method,
        address.path,
        "&".join(f"{name}={quote(value, safe='')}" for name, value in pairs),
        "".join(f"{name}:{headers[name]}\n" for name in names.split(";")),
        names,
        headers["x-amz-content-sha256"],
    ]
    digest = hashlib.sha256("\n".join(canonical).encode()).hexdigest()
    signed = f"AWS4{SECRET_KEY}".encode()
    for part in *scope.split("/"), f"AWS4-HMAC-SHA256\n{headers['x-amz-date']}\n{scope}\n{digest}":
        signed = hmac.digest(signed, part.encode(), "sha256")
    return None if signed.hex() == signature else "SignatureDoesNotMatch"
