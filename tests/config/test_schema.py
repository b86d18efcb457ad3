"""The JSON Schema, the page that is made from it, and the messages about each of its keys."""

import json
import re
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from facade import ConfigError
from facade.cli import main
from facade.config import load_settings, parse_settings
from tests.support.schema import key_paths
from tools import settings_page

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads(CliRunner().invoke(main, ["schema"], catch_exceptions=False).stdout)
EDITOR = Draft202012Validator(SCHEMA)
LEAST = {"backends": {"NAME": {"wms": "http://localhost/wms"}}}
INTERNALS = re.compile(
    r"<class|pathlib|Input |Field |[Tt]uple|[Dd]ictionary|\b(str|int|float|bool|None|object)\b"
    r"|\bvalid|pattern|Errno|\[(key|keys|file)\]|\[\^|cannot take this value"
)
WRONG = [
    *("", "?? x", "-1", "1.5", "1e999", "9" * 5000, "\0", "2027-13-45", "http://[x", b"\xff"),
    *([], [["x"]], ["1,"] * 70, [None], {}, {"x y": "z"}, {None: "a"}),
]
UNMERGEABLE = {
    **dict.fromkeys(
        ["id", "cellSize", "tileWidth", "tileHeight", "matrixWidth", "matrixHeight"], 1
    ),
    "pointOfOrigin": [0, 0],
    "variableMatrixWidths": [{"coalesce": 0, "minTileRow": 0, "maxTileRow": 0}],
}


def with_value(path, value):
    settings = section = json.loads(json.dumps(LEAST))
    for key in path[:-1]:
        section = section.setdefault(key, {})
    section[path[-1]] = value
    return settings


def complaints(text):
    """An editor reads YAML 1.2, in which a date is text."""
    settings = json.loads(json.dumps(LEAST | yaml.safe_load(text), default=str))
    return [error.message for error in EDITOR.iter_errors(settings)]


def test_it_is_a_schema_with_each_key_described():
    Draft202012Validator.check_schema(SCHEMA)
    keys = [
        key for part in (SCHEMA, *SCHEMA["$defs"].values()) for key in part["properties"].values()
    ]
    assert len(keys) > 150 and all(key["description"].endswith(".") for key in keys)


@pytest.mark.parametrize(
    "text",
    [
        "backends: {a: {wms: 'http://a', version: 1.3, ttl: never, timeout: 1m, include: 7}}",
        "backends: {a: {wms: 'http://a', cache: 'no', metatile: '2', missing_statuses: 403}}",
        "backends: {a: {wms: 'http://a', ttl: '${X:-5}', gutter: '${X:-5}', maps: '${X:-live}'}}",
        "backends: {a: {wms: 'http://a', clip: {union: [{bbox: [0, 0, 1, 1]}]}, layers: {b: }}}",
        "backends: {köln: {files: [., {path: ., layout: tc, grid: x}]}}",
        "collections: {b: {layers: [c, {collection: d, opacity: 0.5}]}, e: {layers: b}}",
        "legacy: {sunset: 2027-12-31, paths: {/service: ows, '/{z}/{x}/{y}': {collection: b}}}",
        "cache:\nlimits: {max_width: }\nservice: {title: 2027, trusted_proxies: 10.0.0.0/8}",
        "access: {rules: {roles: anyone, collections: '*', except: b}}",
        "cache: {max_size: 2.5GB, memory: 0}",
    ],
)
def test_an_editor_takes_what_the_start_takes(text):
    assert parse_settings(LEAST | yaml.safe_load(text))
    assert complaints(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "backend: {}",
        "backends: {a: {wms: 'http://a', tll: 5}}",
        "backends: {köln: {wms: 'http://a', layers: {b: {titel: c}}}}",
        "backends: {a: {wms: 'http://a', quality: best}}",
        "backends: {a: {wms: 'http://a', metatile: 9}}",
        "backends: {a: {wms: 'http://a', ttl: soon}}",
        "backends: {a: {wms: 'http://a', cache: perhaps}}",
        "backends: {a: {wms: 'http://a', clip: {bbox: [0, 0, 1]}}}",
        "backends: {a: {wms: 'http://a', transparent_color: }}",
        "collections: {b: {title: c}}",
        "legacy: {paths: {/service: wfs}}",
        "access:",
        "access: {rules: [{roles: a, collections: b, area: }]}",
    ],
)
def test_an_editor_marks_what_the_start_refuses(text):
    with pytest.raises(ConfigError):
        parse_settings(LEAST | yaml.safe_load(text))
    assert complaints(text)


def test_the_examples_are_valid(monkeypatch):
    monkeypatch.setenv("TOKEN", "x" * 32)
    examples = re.findall(r"(?s)```yaml\n(.*?)```", settings_page.PAGE.read_text())
    assert len([parse_settings(LEAST | yaml.safe_load(text)) for text in examples]) > 2
    assert load_settings(ROOT / "backends.yaml").backends
    examples += [path.read_text() for path in ROOT.glob("deploy/**/backends.yaml")]
    examples += [(ROOT / "backends.yaml").read_text()]
    assert [said for text in examples for said in complaints(text)] == []


def test_the_page_of_settings_is_current():
    assert settings_page.PAGE.read_text() == settings_page.page(), "run `make docs`"


def test_no_message_about_a_key_shows_pythons_internals():
    faults = set()
    for path in set(key_paths()):
        for value in WRONG:
            try:
                parse_settings(with_value(path, value))
            except ConfigError as error:
                faults.update(str(error).splitlines())
    assert len(faults) > 500
    assert sorted(fault[:200] for fault in faults if INTERNALS.search(fault)) == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("roads", "it is not JSON"),
        ("[1]", "expected a Tile Matrix Set"),
        ('{"id": "a"}', "'crs' is missing"),
        ('{"crs": "EPSG:3857", "tileMatrices": [{"pointOfOrigin": 5}]}', "two numbers"),
        ('{"crs": "EPSG:3857", "tileMatrices": [{"pointOfOrigin": [1, 2, 3]}]}', "two numbers"),
        ('{"crs": "EPSG:3857", "tileMatrices": [7]}', r"tileMatrices\[0\]"),
        (json.dumps({"crs": "EPSG:3857", "tileMatrices": [UNMERGEABLE]}), "a positive number"),
        (None, r"cannot be read \(Is a directory\)"),
    ],
)
def test_a_wrong_file_of_grids_is_explained(make_client, painter, tmp_path, content, said):
    path = tmp_path / "grid.json"
    path.mkdir() if content is None else path.write_text(content)
    with pytest.raises(ConfigError, match=said):
        make_client(painter.wms() | {"grids": str(path)})
