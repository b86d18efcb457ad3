"""The format of log lines."""

import logging

from facade import telemetry
from facade.logs import _Formatter


def test_a_text_record_is_one_line_with_the_request_id():
    record = logging.LogRecord("facade", logging.WARNING, "", 0, "one\ntwo", (), None)
    token = telemetry.request_id.set("abc-1")
    line = _Formatter(as_json=False).format(record)
    telemetry.request_id.reset(token)
    assert line.endswith(" WARNING [abc-1] one two")
