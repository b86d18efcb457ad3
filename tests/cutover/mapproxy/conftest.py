from typing import NamedTuple

import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

from facade.cli import main


class Run(NamedTuple):
    status: int
    text: str
    errors: str

    @property
    def settings(self):
        assert self.status == 0, self.errors
        return yaml.safe_load(self.text)

    def said_of(self, place):
        """What standard error says of a dotted path."""
        return " ".join(line for line in self.errors.splitlines() if f": {place}: " in line)


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Runs `import` on a text, or on a small set-up with these sections in place of its own.

    `source`, `cache` and `layer` add keys to the only one of each.
    """
    monkeypatch.chdir(tmp_path)

    def run(text=None, *, source=None, cache=None, layer=None, req=None, **sections):
        req = {"url": "http://gis.test/wms?", "layers": "roads", "transparent": True} | (req or {})
        usual = {
            "services": {"wms": None, "wmts": None, "tms": None},
            "layers": [{"name": "roads", "title": "Roads", "sources": ["kept"]} | (layer or {})],
            "caches": {
                "kept": {"sources": ["gis"], "grids": ["GLOBAL_WEBMERCATOR"]} | (cache or {})
            },
            "sources": {"gis": {"type": "wms", "req": req} | (source or {})},
        }
        if "url" in (source or {}):
            del usual["sources"]["gis"]["req"]
        written = yaml.safe_dump(usual | sections, sort_keys=False) if text is None else text
        (tmp_path / "mapproxy.yaml").write_text(written)
        result = CliRunner().invoke(main, ["import", "mapproxy.yaml"], catch_exceptions=False)
        return Run(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def seed(tmp_path):
    """Puts the top tile into a cache's folder."""

    def put(folder, tile="00/000/000/000/000/000/000.png"):
        (path := tmp_path / folder / tile).parent.mkdir(parents=True)
        Image.new("RGB", (256, 256)).save(path)
        return str(tmp_path / folder)

    return put
