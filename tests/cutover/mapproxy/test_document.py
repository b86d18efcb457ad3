"""Reading a set-up: includes, variables, bad input, and the report of what was not read."""

from pathlib import Path

import pytest
import yaml

from facade.config import load_settings

SOURCES = "sources: {gis: {type: wms, req: {url: 'http://gis.test/wms', layers: a}}}\n"


def loaded(run):
    assert run.status == 0, run.errors
    Path("backends.yaml").write_text(run.text)
    return load_settings("backends.yaml")


def test_includes_are_merged_as_mapproxy_does(imported, tmp_path):
    (tmp_path / "parts").mkdir()
    first = {"base": "sources.yaml", "services": {"wms": {"srs": ["EPSG:3035"], "md": {"fees": 1}}}}
    first["layers"] = [{"name": "a", "title": "Old", "sources": ["none"], "typo": 1}]
    Path("parts/first.yaml").write_text(yaml.safe_dump(first))
    Path("parts/sources.yaml").write_text(SOURCES)
    Path("second.yaml").write_text("services: {wms: {md: {fees: 2, title: Second}}}")
    run = imported(
        "base: [parts/first.yaml, second.yaml]\nservices: {wms: {srs: ['EPSG:2056']}}\n"
        "layers: [{name: b, title: B, sources: ['gis:b']}, {name: a, sources: [gis]}]"
    )
    service = {"title": "Second", "fees": "1", "crs": ["EPSG:3035", "EPSG:2056"]}
    assert run.settings["service"] == service | {"order": ["a", "b"]}
    assert run.settings["backends"]["gis"]["layers"]["a"] == {"title": "Old"}
    assert run.said_of("layers[a].typo").startswith("parts/first.yaml: ")


@pytest.mark.parametrize(
    "layers",
    [
        "{a: {title: A, sources: [gis]}}",
        "[{a: {title: A, sources: [gis]}}]",
        "{name: a, title: A, sources: [gis]}",
    ],
)
def test_the_older_forms_of_layers(imported, layers):
    backends = imported(f"{SOURCES}layers: {layers}").settings["backends"]
    assert backends["gis"]["layers"] == {"a": {"title": "A"}}


def keys_of(value, path=()):
    if isinstance(value, dict):
        yield path, value
        for key, item in value.items():
            yield from keys_of(item, (*path, key))
    elif isinstance(value, list):
        for item in value:
            yield from keys_of(item, path)


def test_a_key_that_is_added_anywhere_is_named(imported):
    coverage = {"bbox": [5, 45, 9, 50], "srs": "EPSG:4326"}
    imported(
        source={"wms_opts": {}, "http": {}, "image": {}, "coverage": coverage},
        cache={"cache": {"type": "sqlite"}, "refresh_before": {"days": 1}, "grids": ["own"]},
        layer={"md": {"attribution": {"title": "Us"}, "metadata": [{"url": "http://a.test"}]}},
        grids={"own": {"base": "GLOBAL_MERCATOR"}},
        services={"wms": {"md": {"contact": {}}}, "wmts": {}, "tms": {}},
        globals={"cache": {}, "image": {}, "http": {}, "tiles": {}},
    )
    set_up = yaml.safe_load(Path("mapproxy.yaml").read_text())
    # Any key of `req` is the server's.
    places = [keys for path, keys in keys_of(set_up) if path[-1:] != ("req",)]
    for number, keys in enumerate(places):
        keys[f"odd{number}"] = (
            {"type": "x"} if keys in map(set_up.get, ("sources", "caches")) else 1
        )
    errors = imported(yaml.safe_dump(set_up)).errors
    assert len(places) > 25
    assert [n for n in range(len(places)) if f"odd{n}: " not in errors] == []


def test_text_stays_text(imported, monkeypatch):
    monkeypatch.delenv("UNSET", raising=False)
    odd = "a: [b] # ${UNSET} ${HOME:-x}\n\x85- 'c'\""
    md = {"abstract": odd, "keyword_list": [{"keywords": ["no", "1.10", "~"]}]}
    run = imported(
        layer={"name": "${UNSET} x", "title": "R &amp; D", "md": md}, req={"layers": "*"}
    )
    backend = loaded(run).backends["gis"]
    own = backend.layers["*"]
    assert (own.name, own.title, own.description) == ("${UNSET} x", "R & D", odd)
    assert own.keywords == ("no", "1.10", "~")
    assert backend.wants("*") and not backend.wants("other")
    assert "not set" in run.said_of("layers[${UNSET} x].name")


def test_secrets_stay_in_the_environment(imported, monkeypatch):
    for name, value in {"KEY": "sesame", "PORT": "81", "TITLE": "Roads"}.items():
        monkeypatch.setenv(name, value)
    run = imported(
        req={"url": "http://me:${KEY}@gis.test:$PORT/wms", "key": "$KEY"},
        source={"http": {"headers": {"X-Key": "is ${KEY}"}}},
        layer={"title": "$TITLE"},
    )
    assert "sesame" not in run.text + run.errors
    backend = loaded(run).backends["gis"]
    assert backend.wms == "http://gis.test:81/wms?key=sesame"
    assert (backend.auth.password, backend.headers) == ("sesame", {"X-Key": "is sesame"})
    assert backend.layers["roads"].title == "Roads"


@pytest.mark.parametrize(
    "source",
    [
        "{type: arcgis, req: {url: 'http://me:sesame@gis.test/', token: sesame}}",
        "{type: wms, req: {url: 'http://me:ses/sesame@gis.test/', layers: a}}",
        "{type: tile, url: 'http://me:sesame@gis.test/%(odd)s?key=sesame'}",
        "{type: tile, url: http://me:a,sesame@gis.test/}",
        "{type: wms, req: {url: 'http://a.test', layers: a}, http: {headers: {X: sesame€}}}",
        "{type: wms, req: {url: 'http://a.test', layers: a},"
        " coverage: {datasource: 'PG:password=sesame', srs: 'EPSG:4326'}}",
        "{type: wms, req: {url: 'http://a.test', layers: a},"
        " coverage: {datasource: '/vsicurl/https://me:sesame@a.test/a', srs: 'EPSG:4326'}}",
        "{password: !sesame x}",
        "{password: *sesame}",
        "{password: 'sesame}",
    ],
)
def test_no_password_reaches_standard_error(imported, source):
    run = imported(f"layers: [{{name: a, title: A, sources: [gis]}}]\nsources:\n  gis: {source}")
    assert "sources.gis" in run.errors or "line " in run.errors
    assert "sesame" not in run.errors


BOMB = "a0: &a0 {k: v}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}, *a{n}]}}\n" for n in range(25)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("layers: [\n", "mapproxy.yaml: line 2: "),
        ("", "expected keys and values"),
        ("seeds: {}", "has no `layers`"),
        ("base: mapproxy.yaml", "includes itself"),
        ("base: none.yaml", "none.yaml: No such file"),
        ("base: .", "is no file"),
        (BOMB, "over 500000 values"),
        ("a: &a [*a]", "over 500000 values"),
        ("a: " + "[" * 100, "nested more than 64 deep"),
        ("a: 2020-13-45", "a date"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_read(imported, text, cause):
    run = imported(text)
    assert (run.status, run.text) == (1, "") and cause in run.errors


def test_includes_that_multiply_are_refused(imported):
    for n in range(30):
        Path(f"{n}.yaml").write_text(f"base: [{n + 1}.yaml, {n + 1}.yaml]" if n < 29 else "a: 1")
    assert "too many files" in imported("base: 0.yaml").errors


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"layer": {"sources": ["x"]}},
            "layers[roads].sources[0]: there is no cache or source 'x'",
        ),
        ({"cache": {"sources": ["kept"]}}, "a cycle of caches: kept -> kept"),
        ({"cache": {"grids": ["x"]}}, "caches.kept.grids[0]: there is no grid 'x'"),
        ({"cache": {"meta_buffer": "wide"}}, "caches.kept.meta_buffer: expected a number"),
        ({"cache": {"cache": "file"}}, "caches.kept.cache: expected keys and values"),
        ({"source": {"min_res": 1, "max_res": 5}}, "sources.gis: its scale range is empty"),
        (
            {"cache": {"grids": ["g"]}, "grids": {"g": {"align_resolutions_with": "g"}}},
            "aligned with itself",
        ),
        ({"cache": {"grids": ["g"]}, "grids": {"g": {"srs": 2056}}}, "grids.g: needs a bbox"),
    ],
)
def test_a_set_up_that_mapproxy_would_refuse(imported, changes, cause):
    run = imported(**changes)
    assert (run.status, run.text) == (1, "") and cause in run.errors
