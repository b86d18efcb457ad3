"""Fixtures for the tests of every protocol."""

import pytest

from facade.web.fast_path import TileFastPath


@pytest.fixture
def flask_calls(monkeypatch):
    """The paths that took the full way."""
    calls, answer = [], TileFastPath.answer

    def recording(self, environ):
        if (found := answer(self, environ)) is None:
            calls.append(environ["PATH_INFO"])
        return found

    monkeypatch.setattr(TileFastPath, "answer", recording)
    return calls
