"""Log lines as text or JSON, each with the id of its request."""

import json
import logging
import re
from datetime import UTC, datetime

from facade import telemetry
from facade.backends.http.secrets import HIDDEN, SECRET_NAME
from facade.config.settings import LogSettings

_NAME = r"[^?&;=\s]{0,40}"
_SECRET = re.compile(
    rf"(?i)((?:[?&;]{_NAME}(?:{SECRET_NAME.pattern}){_NAME}|api(?:_|%5f)key)=)[^&\s]+"
)


def without_secrets(text: str) -> str:
    """The text, in whose addresses the value of each parameter with a key's name is hidden."""
    return _SECRET.sub(rf"\1{HIDDEN}", text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message, request_id = record.getMessage(), telemetry.request_id.get()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        # gunicorn quotes the address or the line of a request that it fails on.
        message, trace = (without_secrets(text or "") for text in (message, trace))
        given = (vars(record).get("fields") or {}).items()
        more = {n: without_secrets(v) if isinstance(v, str) else v for n, v in given if v}
        if self._as_json:
            fields = {
                "time": time,
                "level": record.levelname.lower(),
                "logger": record.name,
                "pid": record.process,
                "request_id": request_id,
                "message": message,
                "traceback": trace,
                **more,
            }
            return json.dumps({name: value for name, value in fields.items() if value})
        # One line a record, whatever a backend or a client has put in the message.
        message = " ".join(message.split())
        line = f"{time} {record.levelname} [{request_id or record.process}] {message}"
        line += f" {json.dumps(more)}" * bool(more)
        return f"{line}\n{trace}" if trace else line


def configure_logging(settings: LogSettings) -> None:
    """Send our log, gunicorn's and Python's warnings to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.captureWarnings(True)  # Else they would stand as plain text among the JSON.
    for name in ("facade", "gunicorn.error", "py.warnings"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(settings.level.upper())
    # It logs whole URLs, with any key that is in them.
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
