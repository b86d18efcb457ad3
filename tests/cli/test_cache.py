"""Who may run the commands on a cache. tests/cache/test_stores.py has what they do."""

import os

import pytest


@pytest.mark.parametrize("arguments", ["seed roads --levels 1", "cache purge"])
def test_another_users_cache_is_left_alone(command, painter, monkeypatch, arguments):
    command(painter.xyz(), "seed", "roads", "--levels", "0")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    result = command(painter.xyz(), *arguments.split())
    assert result.exit_code == 1 and "another user's" in result.output
