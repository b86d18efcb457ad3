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


def test_a_key_in_an_address_that_gunicorn_quotes_is_hidden():
    said = "Error handling request %s", ("/map?API_KEY=abc&f=png",)
    record = logging.LogRecord("gunicorn.error", logging.ERROR, "", 0, *said, None)
    for as_json in (False, True):
        assert "/map?API_KEY=[hidden]&f=png" in _Formatter(as_json).format(record)
