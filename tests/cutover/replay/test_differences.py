"""The causes of differences."""

import re
from pathlib import Path

import pytest

from facade.config import parse_settings
from facade.cutover.replay.differences import Cause

MANUAL = Path(__file__).parents[3] / "docs/settings.md"


@pytest.mark.parametrize("cause", Cause)
def test_a_remedy_names_only_settings_and_values_that_exist(cause):
    cells = re.findall(r"(?m)^\| (`.+?`) \|", MANUAL.read_text())
    keys = [f".{key}." for cell in cells for key in re.findall(r"`(.+?)`", cell)]
    named = re.findall(r"`(?!ogc-facade)([\w.]+)(?:: (\w+))?`", cause.remedy)
    assert named
    for key, value in named:
        assert any(f".{key}." in each for each in keys), key
        if value:
            parse_settings({"backends": {"a": {"wms": "http://localhost/wms", key: value}}})
