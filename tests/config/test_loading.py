import pytest

from facade import ConfigError
from facade.config import load_settings

CLEAN = """\
service:
  title: Karten für Köln
backends:
  city:
    wms: https://maps.example.org/cgi-bin/mapserv?map=/srv/city.map
    version: "1.3.0"
    include: ["roads*", "007"]
    cache: false
    ttl: 60
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "backends.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace('"1.3.0"', "1.3.0"),
        CLEAN.replace('"1.3.0"', "1.3"),
        CLEAN.replace('"007"', "007"),
        CLEAN.replace("false", "No"),
        CLEAN.replace("\n  ", "\n\xa0\xa0"),
        CLEAN + "limits:\n  # max_width: 100\n",
        CLEAN.replace("\n", "\t# it's\ta comment\n"),
        CLEAN.replace("\n", " \t\t\r\n"),
        CLEAN.replace(": ", ":\t").replace(", ", ",\t"),
        CLEAN.replace("\n", "\n\t\t\n  \t\n\t# a comment\n") + "\t",
        CLEAN.replace(' ["roads*", "007"]', "\n      -\troads*\t\n      - \t'007'"),
    ],
)
def test_the_same_settings_however_they_are_saved(load, saved):
    assert load(saved) == load(CLEAN)
    assert load(saved).backends["city"].include == ("roads*", "007")


@pytest.mark.parametrize(
    ("written", "title"),
    [
        ('"a\t# b\t"\t# c', "a\t# b\t"),
        ("'a:\tb'\t", "a:\tb"),
        ("it's\tplain\t# c", "it's\tplain"),
        ("two\t\n\t\n    lines", "two\nlines"),
        ("|-\t# c\n    a\t# b\t\n    \t\n    \t-\tc\n\t\n\t\t\t\t# d", "a\t# b\t\n\t\n\t-\tc"),
        (">-\t\n    a\tb\n    c", "a\tb c"),
    ],
)
def test_tabs_in_a_value_stay(load, written, title):
    assert load(CLEAN.replace(" Karten für Köln", f"\t{written}")).service.title == title


CACHE_FAULTS = {
    "max_size: 2,5GB": "two ways",
    "max_size: 2.500MB": "two ways",
    "max_size: 2 500 MB": "must be a size",
    "max_size: 2GB 500MB": "must be a size",
    "max_size: 1e9": "must be a size",
    "max_size: 2000": "add a unit",
    "max_size: 2KB": "least is 100KB",
    "max_size: 0": "cache: false",
    "memory: 48": "add a unit",
    "dir: ~no-such-user/x": "no home folder",
    "dir: ~nobody/x": "does not exist",
    "s3: bucket/prefix": "cache.s3: must be like s3://",
    "s3: s3://host:9000/bucket": "goes in s3_endpoint",
    "s3: s3://bucket/a//b": "cache.s3: must be like",
    "s3: s3://bucket/../b": "cache.s3: must be like",
    "s3: s3://bucket\n  redis: redis://a": "s3 cannot go with redis",
    "s3_endpoint: http://a.test": "s3_endpoint needs s3",
    "s3_endpoint: a.test:9000": "cache.s3_endpoint: must be an http",
    "s3_endpoint: http://key:secret@a.test": "no user, password",
}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("90s", 90), ("10 min", 600), ("1.5h", 5400), ("1h30m", 5400), ("7d", 604800)],
)
def test_a_duration(load, text, seconds):
    more = f"    refresh: {text}\n    layers: {{a: {{stale_while_revalidate: {text}}}}}\n"
    backend = load(CLEAN.replace("60", text) + more + "    timeout: 1m\n").backends["city"]
    assert backend.ttl == backend.refresh == backend.of_layer("a").stale_while_revalidate == seconds
    assert backend.timeout == 60


@pytest.mark.parametrize(
    ("text", "size"),
    [("2.5GB", 25e8), ("2 GiB", 2**31), ("500m", 5e8), ("0.125GB", 125e6), ("5000000", 5e6)],
)
def test_a_size(load, text, size):
    assert load(f"{CLEAN}cache:\n  max_size: {text}\n").cache.max_size == size


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2 is not UTF-8"),
        (CLEAN.replace("    ttl", "\tttl"), "line 9: .*spaces, not tabs"),
        (CLEAN.replace("    ttl", "   \tttl"), "line 9: .*spaces, not tabs"),
        (CLEAN.replace("  title", "\t\ttitle"), "line 2: .*spaces, not tabs"),
        (CLEAN.replace("für ", "für\n\t\t\t"), "line 3: .*spaces, not tabs"),
        (CLEAN + "    ttl: 5\n", "line 10: the key 'ttl' is repeated"),
        (CLEAN.replace("ttl", "tll"), r"backends\.city\.tll: unknown key; the nearest is 'ttl'"),
        (CLEAN + "    auth: {user: a, password: b}\n", r"auth\.user: .*nearest is 'username'"),
        (CLEAN + "    layers: {a: {titel: b}}\n", r"layers\.a\.titel: .*nearest is 'title'"),
        (CLEAN.replace("backends", "backend"), "backend: unknown key; the nearest is 'backends'"),
        (CLEAN.replace("60", "soon"), r"backends\.city\.ttl: .*90s, 10m"),
        (CLEAN.replace("60", "1M"), r"ttl: .*90s, 10m"),
        (CLEAN.replace("60", "1h 30"), r"ttl: .*90s, 10m"),
        (CLEAN.replace("60", "1,5h"), "ttl: .*two ways"),
        (CLEAN.replace("60", "3.600"), "ttl: .*two ways"),
        *((f"{CLEAN}cache:\n  {line}\n", message) for line, message in CACHE_FAULTS.items()),
        (CLEAN + "admin: {token: short}\n", "admin.token: .*16"),
        (CLEAN + "    auth: {type: digest, username: a}\n", "type digest needs password"),
        (CLEAN + "    auth: {client_id: a}\n", "type basic takes no client_id"),
        (CLEAN + "    cookies: true\n    forward_headers: Cookie\n", "share a session"),
        (CLEAN.replace("https://", ""), r"backends\.city\.wms: must be an http"),
        (CLEAN.replace("1.3.0", "2.0"), r"backends\.city\.version: .*1\.1\.1"),
        (CLEAN.replace("60", "${NO_SUCH_NAME}"), r"city\.ttl: .*NO_SUCH_NAME is not set"),
        (CLEAN + "    forward_params: [SLD]\n", "SLD cannot be left to clients"),
        (CLEAN + "    ca_bundle: missing.pem\n", r"missing\.pem does not exist"),
        (CLEAN + "    layers: {a: {extent: [0, 50, 10, 40]}}\n", "west, south, east, north"),
        ("backends:\n  city: https://maps.example.org/wms\n", r"city: expected keys .*wms"),
        ("backends:\n  city: {ttl: 5}\n", "needs files, or at least one of wms"),
        (CLEAN + "    clip: {bbx: [0, 0, 1, 1]}\n", r"city\.clip\.bbx: .* is 'bbox'"),
        (CLEAN + "    layers: {a: {files: {pth: .}}}\n", r"files\.0\.pth: .* is 'path'"),
        (CLEAN + "  other:\n", r"backends\.other: "),
        (CLEAN + "    exclude:\n      -\n", r"city\.exclude"),
        (CLEAN + "    ca_bundle: [a, b]\n", r"city\.ca_bundle: must be a path$"),
        (CLEAN + "    metatile: 9\n", r"city\.metatile: must be at most 8$"),
        (CLEAN + "    clip: {bbox: [1, 2, 3]}\n", r"city\.clip\.bbox: needs four numbers"),
        (CLEAN + "    layers: {date: {opaque: 3}}\n", r"layers\.date\.opaque: must be true or"),
        (CLEAN + "    layers: {~: {}}\n", r"city\.layers: a key needs a name"),
        (CLEAN + "    default_style: !night\n", "line 10: .*needs quotes"),
        (CLEAN + "    default_style: !!int x\n", "needs quotes"),
        (CLEAN + "legacy: {sunset: soon}\n", r"yaml: legacy\.sunset: must be a date[^\n]*$"),
        (CLEAN + "grids: &a [*a]\n", "holds itself"),
        ("", "at least `backends:`"),
    ],
)
def test_a_fault_is_named(load, saved, message):
    with pytest.raises(ConfigError, match=message):
        load(saved)


@pytest.mark.parametrize(
    "line",
    [
        'headers: {Key: "s3cr3t}',
        "headers: [s3cr3t]",
        "proxy: s3cr3t",
        "auth: s3cr3t",
        "proxy: 'http://a:[s3cr3t]@b'",
    ],
)
def test_a_message_does_not_quote_the_value(load, line):
    with pytest.raises(ConfigError) as caught:
        load(f"{CLEAN}    {line}\n")
    assert "s3cr3t" not in str(caught.value)


def test_the_environment(load, monkeypatch):
    monkeypatch.setenv("TOKEN", "a: b #c")
    text = CLEAN.replace("60", "${TTL:-90}") + '    headers: {Authorization: "Bearer ${TOKEN}"}\n'
    backend = load(text).backends["city"]
    assert (backend.ttl, backend.headers) == (90, {"Authorization": "Bearer a: b #c"})


def test_relative_paths_start_at_the_file(load, tmp_path):
    cache = load(CLEAN + "cache: {dir: tiles, max_size: 5GB}\n").cache
    assert (cache.dir, cache.max_size) == (tmp_path / "tiles", 5 * 10**9)


@pytest.mark.parametrize(
    "query", ["?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=1.3.0", "?service=wms&", "?"]
)
def test_a_pasted_url(make_client, servers, query):
    client = make_client({"backends": {"a": {"wms": servers.wms + query}}})
    assert client.get("/collections/dots/map").content_type == "image/png"
