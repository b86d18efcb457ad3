"""What version 1 wrote must open in every later release. Never change these values."""

import json
import time
from base64 import b64decode

import pytest
import redis

from facade.backends.http.client import BackendClient
from facade.cache.entry import CacheEntry
from facade.errors import BackendError
from tests.support.caching import cache_status, with_cache
from tests.support.painter import RED, colour_of
from tests.support.s3_server import BUCKET
from tests.support.system import wait_until

BACKENDS = {
    "city": {
        "wms": "http://maps.invalid/wms?key=k",
        "headers": {"X-Tenant": "a"},
        "metatile": 1,
        "forward_params": ["cql_filter"],
    },
    "base": {"xyz": "http://maps.invalid/{z}/{x}/{y}.png"},
}
# A red PNG, made in 2025 and fresh until 2200.
ENTRY = b64decode(
    "T0dDVAGrQeD1QdndIWAAAABB+wnhkAAAAAlpbWFnZS9wbmeJUE5HDQoaCgAAAA1JSERSAAABAAAAAQABAwAAAGa8OiUA"
    "AAADUExURcgAADjG+iIAAAAfSURBVHja7cEBDQAAAMKg909tDjegAAAAAAAAAAC+DSEAAAFg5J2XAAAAAElFTkSuQmCC"
)
TILE_FILES = {
    "c-roads/9c/9ce75af66115010abb2e7762f17145ac51fe5b49": (
        "/collections/roads/map/tiles/WebMercatorQuad/3/2/1?f=png"
    ),
    "c-roads/b6/b69db9b0c332e1412d9e109c22840841bdb4b2c0": (
        "/collections/roads/styles/day/map/tiles/WorldCRS84Quad/1/0/2"
        "?f=png&datetime=2025-01-01&cql_filter=a"
    ),
    "c-base/75/7537a0aa04ab366d2b31b9831eed251f264054d5": (
        "/collections/base/map/tiles/WebMercatorQuad/3/2/1?f=png"
    ),
    "c-%2C/7c/7cfe15301cda9637952131bbafeab0381eca7b8b": (
        "/map/tiles/WebMercatorQuad/3/2/1?collections=base,roads&f=png"
    ),
}
SNAPSHOT_FILE = "catalog-v1/city-wms-a25585ce9200a569.zip"
SNAPSHOT = b64decode(
    "UEsDBBQAAAAIALYhlV1+HdRV7wAAAIABAABAAAAAYjZjMGNkNDA1ZTE2MTUyYmI4MzQ4MjlmZmZhYWNmZDU4M2I1NTkx"
    "NGYxZDkyOTdiYzRhMThkYmIwYzM0NjQwNV2QTWvDMAyG/0rwea2ctN2youjQdiuDdSvNYcehERMMjZ0lzkj+/ZyPhjHw"
    "4dEjC14JP07p555L/tJX7bSqgx9V1dqaRITL1VIKwrnbEV7Ud6NqR3hU7sQl4bOtCnakC84VlCZHmAzC7QvMQ6/cqYrw"
    "jQtFleWsRhgY95eUns7pcbuKNw8IfTk4D9t4PYmdbUymTb6zbeAbiRi7Iii0aROxCGM5cOf5sUduvR4tt956CYSp665q"
    "CpFxd4sAkz/oQpn+AIHxMRPhfC2CxmhXJ+IlfY/vZSgoktFmIUP/7kaMPCLMw4QwLQt/zwf/r02/UEsBAhQDFAAAAAgA"
    "tiGVXX4d1FXvAAAAgAEAAEAAAAAAAAAAAAAAAIABAAAAAGI2YzBjZDQwNWUxNjE1MmJiODM0ODI5ZmZmYWFjZmQ1ODNi"
    "NTU5MTRmMWQ5Mjk3YmM0YTE4ZGJiMGMzNDY0MDVQSwUGAAAAAAEAAQBuAAAATQEAAAAA"
)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """Over the stored catalog, with no backend to fall back on."""

    def down(*_, **__):
        raise BackendError("down")

    monkeypatch.setattr(BackendClient, "document_reply", down)
    monkeypatch.setattr(BackendClient, "get", down)
    write(tmp_path / "cache" / SNAPSHOT_FILE, SNAPSHOT)
    return with_cache({"backends": BACKENDS}, tmp_path)


@pytest.mark.parametrize("file", TILE_FILES)
def test_a_version_1_folder_is_served(make_client, settings, tmp_path, file):
    write(tmp_path / "cache/tiles-v1" / file, ENTRY)
    answer = make_client(settings).get(TILE_FILES[file])
    assert (colour_of(answer), cache_status(answer)) == (RED, "hit")


LAYER_SETTINGS = {
    "city": {
        "roads": {"resampling": "nearest", "crs": ["EPSG:3857"]},
        "rivers": {"extent": [5, 45, 15, 55], "default_style": "night"},
    },
    "base": {"other": {"resampling": "nearest"}},
}
# The same tiles, with all of LAYER_SETTINGS in their keys.
FORMER_FILES = [
    "c-roads/8d/8d60433826b6a3cf17cab369749070d6798dfad5",
    "c-roads/2b/2b639819de757b1d1a2428f2ab551d3c644027ee",
    "c-base/4d/4d341303840b941aacac91c83c1be852d58476f7",
    "c-%2C/79/79573cfe49ef248d889c2eb42a6f7c4c8aa6bc8d",
]
CACHE_IDS = {
    "city": "8e9c2884e84327f4382a1d1712fdcb8591f81c288de395bf",
    "base": "56ea9a8614ef1116a0d259c9dce4b7647694d3cca344e21d",
}
CACHE_IDS_WITH_LAYERS = {
    "city": CACHE_IDS["city"] + "e3b34e31fe33b6d853e800fa137d1e61dc860b04ecefc248",
    "base": CACHE_IDS["base"] + "cd52a1b3dee7d0c0ba9dd66f413167b774046a6ca64bb8ff",
}
# Today's keys, with LAYER_SETTINGS.
RELATIVE_FILES = {
    "c-roads/06/06c657dd2e26bf0c3715d33e09e2508db4fc4dd5": (
        "/collections/roads/map/tiles/WebMercatorQuad/3/2/1?f=png"
    ),
    "c-base/76/7601fb9c00b2b2ec5a0211402e164676d9fbab90": (
        "/collections/base/map/tiles/WebMercatorQuad/3/2/1?f=png"
    ),
}


def with_layers(settings, layers):
    return settings | {"backends": {n: b | {"layers": layers[n]} for n, b in BACKENDS.items()}}


@pytest.mark.parametrize(
    ("file", "path"), list(zip(FORMER_FILES, TILE_FILES.values(), strict=True))
)
def test_a_tile_with_other_layers_in_its_key_is_served_and_moved_on(
    make_client, settings, tmp_path, file, path
):
    write(tmp_path / "cache/tiles-v1" / file, ENTRY)
    answer = make_client(with_layers(settings, LAYER_SETTINGS)).get(path)
    assert (colour_of(answer), cache_status(answer)) == (RED, "hit")
    fewer = {"city": {"roads": LAYER_SETTINGS["city"]["roads"]}, "base": {}}
    assert colour_of(make_client(with_layers(settings, fewer)).get(path)) == RED


@pytest.mark.parametrize("has_layers", [False, True])
def test_version_1_tiles_outlast_a_new_login_and_then_a_move(
    make_client, settings, tmp_path, has_layers
):
    files = FORMER_FILES if has_layers else list(TILE_FILES)
    for file in files:
        write(tmp_path / "cache/tiles-v1" / file, ENTRY)
    settings = with_layers(settings, LAYER_SETTINGS) if has_layers else settings
    ids = CACHE_IDS_WITH_LAYERS if has_layers else CACHE_IDS
    changes = {name: {"cache_id": ids[name], "headers": {"X-Key": "new"}} for name in BACKENDS}
    for move in ({}, {"xyz": "https://moved.invalid/tiles/{z}/{x}/{y}.png"}):
        changes["base"] |= move
        backends = {name: each | changes[name] for name, each in settings["backends"].items()}
        client = make_client(settings | {"backends": backends})
        assert [colour_of(client.get(path)) for path in TILE_FILES.values()] == [RED] * 4
    assert len(list(tmp_path.glob("cache/tiles-v1/c-*/*/*"))) == 4, "none is stored twice"


def test_a_version_1_catalog_in_redis(make_client, settings, redis_server, tmp_path, caplog):
    name = "ogc-facade:v1:catalog:"
    snapshot = f"{name}city-wms-a25585ce9200a569-{CACHE_IDS['city'][:16]}"
    redis_server.say("SET", snapshot, b"OGCS1 1735689600.000\n" + SNAPSHOT)
    earlier = [time.time(), "base", CACHE_IDS["base"][:40], CACHE_IDS["base"]]
    redis_server.say("SET", name + "cache-ids-v1.json", json.dumps([earlier]))
    redis_server.say("SET", "ogc-facade:v1:tile:base/a", ENTRY)
    backends = BACKENDS | {"base": {"xyz": "http://moved.invalid/{z}/{x}/{y}.png"}}
    client = make_client({"backends": backends, "cache": {"redis": redis_server.url}})
    assert client.get("/collections/roads").status_code == 200
    wait_until(lambda: f"cache_id: {CACHE_IDS['base']}" in caplog.text)


@pytest.mark.parametrize("file", RELATIVE_FILES)
def test_a_tile_under_a_key_that_outlasts_a_move_is_served(make_client, settings, tmp_path, file):
    write(tmp_path / "cache/tiles-v1" / file, ENTRY)
    assert (
        colour_of(make_client(with_layers(settings, LAYER_SETTINGS)).get(RELATIVE_FILES[file]))
        == RED
    )


def test_a_purge_covers_a_tile_with_other_layers_in_its_key(make_client, settings, tmp_path):
    write(tmp_path / "cache/tiles-v1" / FORMER_FILES[0], ENTRY)
    journal = b'OGCP1 0123456789ab 0123456789ab\n["roads",null,null,[[3,3]],1800000000.5]\n'
    write(tmp_path / "cache/tiles-v1/purges", journal)
    client = make_client(with_layers(settings, LAYER_SETTINGS))
    assert client.get(next(iter(TILE_FILES.values()))).status_code == 502


def test_version_1_keys_in_redis_are_served(make_client, settings, redis_server):
    file, path = next(iter(TILE_FILES.items()))
    with redis.Redis.from_url(redis_server.url) as connection:
        connection.set("ogc-facade:v1:tile:roads/" + file[-40:], ENTRY)
    settings["cache"]["redis"] = redis_server.url
    assert colour_of(make_client(settings).get(path)) == RED


@pytest.mark.xdist_group("s3")
def test_a_version_1_bucket_is_served(make_client, settings, bucket, s3_server):
    def put(name, body):
        s3_server.client.put_object(Bucket=BUCKET, Key=f"{bucket.prefix}/v1/{name}", Body=body)

    for file in TILE_FILES:
        put(f"tiles/{file.partition('/')[0]}/{file[-40:]}", ENTRY)
    put("purges", b'OGCP1 0123456789ab 0123456789ab\n["roads",null,null,[[1,1]],1800000000.5]\n')
    settings["cache"] |= bucket.cache
    client = make_client(settings)
    assert [client.get(path).status_code for path in TILE_FILES.values()] == [200, 502, 200, 200]


def test_the_fields_of_a_version_1_entry():
    entry = CacheEntry.from_bytes(ENTRY)
    assert (entry.media_type, entry.made, entry.expires) == ("image/png", 1735689600, 7258118400)


def test_an_entry_from_a_later_release_is_a_miss():
    assert CacheEntry.from_bytes(b"OGCT\xff" + ENTRY[5:]) is None


def test_an_entry_in_layout_2():
    stored = b64decode(
        "T0dDVAJDOCLWP/AAAAAAAABAAAAAAAAAAAlpbWFnZS9wbmcUMjAwMS0wMy0xMFQwMDowMDowMFpib2R5"
    )
    expected = CacheEntry(b"body", "image/png", 1, 2, time_drawn="2001-03-10T00:00:00Z", begun=1)
    assert CacheEntry.from_bytes(stored) == expected


def test_an_entry_in_layout_3():
    rules = {"private": True, "must_revalidate": True, "grace": 9, "absent": True}
    validators = (("If-None-Match", '"a"'),)
    entry = CacheEntry(
        b"body",
        "x/y",
        1,
        2,
        time_drawn="t",
        begun=0.5,
        definition="d",
        validators=validators,
        **rules,
    )
    stored = b64decode(
        "T0dDVANqxdcMP/AAAAAAAABAAAAAAAAAAAN4L3kBdD/gAAAA"
        "AAAAAAAACQcBAWQNSWYtTm9uZS1NYXRjaAMiYSJib2R5"
    )
    assert entry.to_bytes() == stored and CacheEntry.from_bytes(stored) == entry


def test_the_definition_that_entries_hold(make_client, settings):
    catalogs = make_client(settings).application.extensions["facade"].catalogs
    assert catalogs.wait_until_settled().collections["roads"].definition == "3ea30299638b2c13"


@pytest.mark.parametrize(
    ("record", "status"),
    [
        ('["roads",[-100,50,-99,51],"WebMercatorQuad",[[2,3]],1800000000.5]', 502),
        ('["roads",[0,0,1,1],null,[],1800000000.5]', 200),
        ("[null,null,null,[],1800000000.5]", 502),
        ("[null,null,null,[],1700000000.5]", 200),
    ],
)
def test_a_version_1_journal_covers_a_version_1_tile(
    make_client, settings, tmp_path, record, status
):
    file, path = next(iter(TILE_FILES.items()))
    write(tmp_path / "cache/tiles-v1" / file, ENTRY)
    journal = f"OGCP1 0123456789ab 0123456789ab\n{record}\n"
    write(tmp_path / "cache/tiles-v1/purges", journal.encode())
    assert make_client(settings).get(path).status_code == status


def test_a_version_1_file_of_ids(make_client, settings, tmp_path):
    write(tmp_path / "cache/catalog-v1/ids-v1.json", b'[["roads", "base", "", "base", "roads"]]')
    settings["backends"] = BACKENDS | {
        "base": BACKENDS["base"] | {"layers": {"base": {"id": "roads"}}}
    }
    listed = make_client(settings).get("/collections").json["collections"]
    assert [collection["id"] for collection in listed] == ["city.roads", "roads"]
