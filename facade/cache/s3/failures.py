"""A bucket's failures, in words of our own, as a server's reply may quote the credentials."""

import re

from facade.errors import StoreError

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
_BUSY = re.compile("SlowDown.*|TooManyRequests.*|RequestLimitExceeded|ServiceUnavailable")


class BucketError(StoreError):
    """A request to the bucket has failed."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The S3 bucket is not usable ({cause}).")
        self.cause = cause


class BucketBusy(BucketError):
    """The server asks for fewer requests, in all or to one object."""


class NotOffered(BucketError):
    """The server does not take requests of this form."""


def code_of(error: Exception) -> str | None:
    """S3's code for an error of obstore's, which holds it only in its text."""
    found = re.search(r"(?:<Code>|\(code: )([A-Za-z]{1,40})[<)]", str(error))
    return found[1] if found else None


def explained(error: Exception) -> BucketError:
    """Our error for one of obstore's."""
    text, code = str(error), code_of(error)
    status = (found := re.search(r"status code: (\d{3})", text)) and found[1]
    if status == "429" or _BUSY.fullmatch(code or ""):
        return BucketBusy("it asks for fewer requests")
    if code in _CODES:
        return BucketError(_CODES[code])
    if not code and (said := next((said for p, said in _PHRASES.items() if p in text), None)):
        return BucketError(said)
    kind = NotOffered if status in ("400", "405", "501") else BucketError
    return kind(f"it answers {code or status}" if code or status else "the exchange broke off")
