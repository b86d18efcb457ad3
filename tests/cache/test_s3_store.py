"""What only S3 does. test_stores.py has what every store must do."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from facade.cache.entry import CacheEntry, make_key
from facade.cache.s3.store import S3Store
from facade.errors import StoreError
from tests.support.caching import cache_status, getter, with_cache
from tests.support.facades import facade_client, running_facade
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.s3_proxy import S3Reply, s3_error
from tests.support.s3_server import ACCESS_KEY, BUCKET, SECRET_KEY
from tests.support.standin import DROP, Reply
from tests.support.system import HANG, PATIENCE, wait_until

pytestmark = pytest.mark.xdist_group("s3")
KEY = make_key("a", "b")
BEARER = {"Authorization": "Bearer " + "t" * 20}


@pytest.fixture
def settings(painter, bucket, tmp_path):
    """Of one machine, with no memory tier, so that a hit is from its disk or from the bucket."""
    settings = painter.wms(ttl=600, metatile=2) | {"admin": {"token": "t" * 20}}
    return with_cache(settings, tmp_path, memory=0, **bucket.cache)


@pytest.fixture
def opened(bucket):
    return lambda **options: S3Store(bucket.cache["s3"], bucket.url, **options)


@pytest.fixture
def gate():
    """An event that the proxy can wait for, and that is set at the end of the test."""
    yield (event := threading.Event())
    event.set()


def elsewhere(settings, tmp_path):
    return settings | {"cache": settings["cache"] | {"dir": str(tmp_path / "elsewhere")}}


def state(client):
    return client.get("/health/ready").json["bucket"]


def finish_writes(client):
    client.application.extensions["facade"].cache.store.finish_evicting(PATIENCE)


def run_once(settings, *paths):
    """The answers of a facade that is started for them, and stopped again."""
    with facade_client(settings) as client:
        answers = list(map(client.get, paths))
        finish_writes(client)
        return answers


def test_the_disk_keeps_what_came_from_the_bucket(make_client, settings, bucket, tmp_path):
    run_once(elsewhere(settings, tmp_path), tile())
    bucket.received.clear()
    client = make_client(settings)
    assert [cache_status(client.get(tile())) for _ in range(3)] == ["hit"] * 3
    assert len(bucket.requests("tiles")) == 1


def test_tiles_are_written_at_once_behind_the_answer(make_client, settings, bucket, gate):
    def hold_writes(request):
        if (request.method, request.part) == ("PUT", "tiles"):
            gate.wait(PATIENCE)

    bucket.respond = hold_writes
    assert colour_of(make_client(settings).get(tile())) == RED
    wait_until(lambda: sum(r.method == "PUT" for r in bucket.requests("tiles")) == 4)
    assert not bucket.requests("bucket"), "the lock stays until the tiles are there"
    gate.set()
    wait_until(lambda: bucket.requests("bucket"))


def test_a_restart_in_an_outage_obeys_the_last_known_purges(settings, painter, bucket, tmp_path):
    with facade_client(settings) as client, facade_client(elsewhere(settings, tmp_path)) as far:
        client.get(tile()), client.get(kept := tile(level=4))
        assert far.delete("/admin/cache/roads?levels=3", headers=BEARER).status_code == 204
        wait_until(lambda: list(tmp_path.glob("cache/s3-v1/*/tiles-v1/purges")))
    bucket.stop()
    painter.colour = GREEN
    assert list(map(colour_of, run_once(settings, tile(), kept))) == [GREEN, RED]


def test_a_start_waits_for_the_purges_that_it_has_missed(
    settings, painter, bucket, command, tmp_path
):
    run_once(settings, tile())
    command(elsewhere(settings, tmp_path), "cache", "purge", "roads")
    painter.colour = GREEN
    bucket.respond = lambda request: time.sleep(0.5 * (request.part == "purges"))
    assert colour_of(run_once(settings, tile())[0]) == GREEN


def test_a_journal_that_was_deleted_comes_back_from_the_disk(
    settings, painter, bucket, s3_server, command, tmp_path
):
    run_once(settings, tile())
    command(settings, "cache", "purge", "roads", "--levels", "3")
    s3_server.client.delete_object(Bucket=BUCKET, Key=f"{bucket.prefix}/v1/purges")
    painter.colour = GREEN
    with facade_client(settings):
        wait_until(lambda: S3Store(bucket.cache["s3"], bucket.url).read_journal(0)[0])
    assert colour_of(run_once(elsewhere(settings, tmp_path), tile())[0]) == GREEN


@pytest.mark.parametrize("first", ["disk", "bucket"])
def test_a_change_of_store_revives_no_tile(settings, painter, command, first):
    on_disk = settings | {"cache": {"dir": settings["cache"]["dir"]}}
    run_once(purged := on_disk if first == "disk" else settings, tile())
    command(purged, "cache", "purge", "roads", "--levels", "3")
    painter.colour = GREEN
    other = settings | {"cache": settings["cache"] | {"s3": settings["cache"]["s3"] + "/b"}}
    for each in (other, settings, on_disk):
        assert colour_of(run_once(each, tile())[0]) == GREEN


def test_a_purge_in_the_bucket_holds_when_s3_is_turned_off(settings, painter, command):
    run_once(on_disk := settings | {"cache": {"dir": settings["cache"]["dir"]}}, tile())
    command(settings, "cache", "purge", "roads", "--levels", "3")
    painter.colour = GREEN
    assert colour_of(run_once(on_disk, tile())[0]) == GREEN


def test_no_tile_waits_for_a_poll_or_a_purge(make_client, settings, bucket, gate):
    client = make_client(settings)
    client.get(tile())
    client.delete("/admin/cache/roads?levels=9", headers=BEARER)
    bucket.respond = lambda request: gate.wait(PATIENCE) and None
    bucket.received.clear()
    with ThreadPoolExecutor() as pool:
        purge = pool.submit(
            client.application.test_client().delete, "/admin/cache/rivers", headers=BEARER
        )
        wait_until(lambda: bucket.requests("purges"))
        assert cache_status(pool.submit(getter(client), tile()).result()) == "hit"
        assert not purge.done()
        gate.set()
    assert purge.result().status_code == 204
    assert "if-none-match" in bucket.requests("purges")[0].headers


@pytest.mark.parametrize("slow", ["purges", "tiles and locks"])
def test_a_slow_bucket_is_only_written_to(make_client, settings, bucket, monkeypatch, caplog, slow):
    monkeypatch.setattr("facade.cache.s3.breaker._SLOW_SECONDS", 0.1)
    monkeypatch.setattr("facade.cache.s3.breaker._REST_SECONDS", 60)
    bucket.respond = lambda request: time.sleep(0.15 * (request.part in slow))
    client = make_client(settings)
    client.get(tile())
    wait_until(lambda: state(client) == "slow" and "not usable (it is slow" in caplog.text)
    finish_writes(client)
    bucket.received.clear()
    assert [cache_status(client.get(tile(4, col))) for col in (0, 1)] == ["fwd=miss", "hit"]
    finish_writes(client)
    assert [r.method for r in bucket.requests("tiles")] == ["PUT"] * 4
    assert not bucket.requests("locks")


def test_a_hung_bucket_does_not_stop_it(make_client, settings, bucket, gate, monkeypatch, caplog):
    monkeypatch.setattr("facade.cache.s3.store._URGENT_SECONDS", 0.1)
    monkeypatch.setattr("facade.cache.s3.journal._FIRST_READING_SECONDS", 0.1)
    monkeypatch.setattr("facade.cache.s3.breaker._REST_SECONDS", 60)
    bucket.respond = lambda request: gate.wait(PATIENCE) and None
    client = make_client(settings)
    assert [cache_status(client.get(tile())) for _ in range(2)] == ["fwd=miss", "hit"]
    assert "it does not answer in time" in caplog.text
    ready = client.get("/health/ready")
    assert (ready.status_code, ready.json["bucket"]) == (200, "down")


def test_a_seed_makes_what_only_the_disk_has(settings, bucket, command, opened):
    bucket.stop()
    run_once(settings, tile(level=1))
    bucket.start()
    result = command(settings, "seed", "roads", "--levels", "1", "--format", "png")
    assert result.exit_code == 0 and opened().usage()["roads"].tiles == 4
    assert "holds 4 tiles" in command(settings, "cache", "info").output


def test_a_seed_fails_if_the_bucket_takes_no_tiles(settings, bucket, command, caplog):
    denied = s3_error(403, "AccessDenied")
    bucket.respond = lambda request: request.method == "PUT" and request.part == "tiles" and denied
    assert command(settings, "seed", "roads", "--levels", "0").exit_code == 1
    assert "for new tiles, is not usable (access is denied" in caplog.text


def test_a_purge_does_not_outwait_a_hung_poll(make_client, settings, bucket, gate, monkeypatch):
    monkeypatch.setattr("facade.cache.s3.journal._PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr("facade.cache.s3.store._PATIENT_SECONDS", 600)
    client = make_client(settings)
    client.get(tile())
    bucket.respond = lambda request: gate.wait(HANG) and None
    bucket.received.clear()
    wait_until(lambda: bucket.requests("purges"))
    for _ in range(3):
        refusal = client.delete("/admin/cache/roads", headers=BEARER)
        assert refusal.status_code == 503 and "does not answer in time" in refusal.text
    gate.set()
    assert client.delete("/admin/cache/roads", headers=BEARER).status_code == 204


def test_purges_join_a_slow_poll_and_each_other(make_client, settings, bucket, gate):
    client = make_client(settings)
    client.get(tile())
    bucket.respond = lambda request: gate.wait(PATIENCE) and None
    bucket.received.clear()
    wait_until(lambda: bucket.requests("purges"))
    delete = partial(client.application.test_client(use_cookies=False).delete, headers=BEARER)
    with ThreadPoolExecutor(6) as pool:
        answers = pool.map(delete, [f"/admin/cache/roads?levels={level}" for level in range(6)])
        wait_until(lambda: len(client.application.extensions["facade"].cache.purges._waiting) == 6)
        gate.set()
        assert {answer.status_code for answer in answers} == {204}
    poll, write, *_ = bucket.requests("purges")
    assert (poll.method, write.method, write.body.count(b"roads")) == ("GET", "PUT", 6)


@pytest.mark.parametrize(
    "reply", [s3_error(503, "SlowDown"), S3Reply(429, {}, b"")], ids=["503", "429"]
)
def test_a_moment_of_slowdown_loses_nothing(settings, bucket, command, opened, reply):
    ends = []

    def slow_down(request):
        if (request.method, request.part) == ("PUT", "tiles") and not ends:
            ends.append(time.monotonic() + 1.5)
        return reply if ends and time.monotonic() < ends[0] else None

    bucket.respond = slow_down
    assert command(settings, "seed", "roads", "--levels", "0-3").exit_code == 0
    assert opened().usage()["roads"].tiles == 85


def test_slowdown_is_no_outage(make_client, settings, bucket, opened):
    client = make_client(settings)
    client.get("/collections")
    bucket.respond = lambda request: s3_error(503, "SlowDown")
    wait_until(lambda: state(client) == "slow")
    assert colour_of(client.get(tile())) == RED
    bucket.respond = lambda request: None
    finish_writes(client)
    assert opened().usage()["roads"].tiles == 4


def test_a_listing_goes_on_after_slowdown(opened, bucket):
    store = opened()
    for start in range(0, 1100, 100):
        store.put(
            {make_key("a", str(n)): CacheEntry(b"", "", 0, 0) for n in range(start, start + 100)}
        )
        store.finish_evicting(PATIENCE)
    bucket.respond = lambda request: "continuation" in request.target and s3_error(503, "SlowDown")
    assert opened().usage()["a"].tiles == 1100 and "start-after" in bucket.received[-1].target


def like_ceph(request):
    return '"' in request.headers.get("if-match", "") and s3_error(412, "PreconditionFailed")


def like_google(request):
    return request.target.endswith("?delete") and s3_error(400, "NotImplemented")


def like_r2():
    written = {}

    def respond(request):
        if request.method == "PUT":
            if time.monotonic() < written.get(request.target, 0) + 1:
                return s3_error(429, "TooManyRequests")
            written[request.target] = time.monotonic()
        return None

    return respond


@pytest.mark.parametrize("habit", [like_ceph, like_google, like_r2()], ids=["ceph", "gcs", "r2"])
def test_other_servers_habits(make_client, settings, bucket, command, opened, painter, habit):
    bucket.respond = habit
    assert command(settings, "seed", "roads", "--levels", "1").exit_code == 0, "it checks first"
    client = make_client(settings)
    for level in range(3):
        assert (
            client.delete(f"/admin/cache/roads?levels={level}", headers=BEARER).status_code == 204
        )
    assert command(settings, "cache", "purge", "roads").output == "Removed 4 tiles.\n"
    assert opened().read_journal(0)[1].count(b"roads") == 4 and not opened().usage()


def test_deletes_that_are_refused_together_are_all_made_singly(opened, bucket):
    store, both = opened(), threading.Barrier(2)
    store.put({make_key(scope, "x"): CacheEntry(b"", "", 0, 0) for scope in "ab"})
    store.finish_evicting(PATIENCE)

    def refuse_both_at_once(request):
        if refusal := like_google(request):
            both.wait(PATIENCE)
        return refusal

    bucket.respond = refuse_both_at_once
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(store.remove, "ab")) == [1, 1]
    assert not store.usage()


def test_a_lease_is_renewed_without_quotes(opened, bucket):
    bucket.respond = like_ceph
    with opened(lease_seconds=0.9).lock(KEY, 0), opened(lease_seconds=0.9).lock(KEY, 2) as theirs:
        assert not theirs


def test_a_write_that_has_lost_is_not_tried_without_quotes(opened, bucket):
    (ours := opened()).update_file("f", lambda data: b"1")
    assert not ours.update_file(
        "f", lambda data: opened().update_file("f", lambda _: b"2") and b"3"
    )
    assert all('"' in request.headers.get("if-match", '"') for request in bucket.received)


def test_check_names_conditions_that_are_refused(opened, bucket):
    bucket.respond = lambda request: (
        request.method == "PUT"
        and {"if-match", "if-none-match"} & set(request.headers)
        and s3_error(400, "NotImplemented")
    )
    with pytest.raises(StoreError, match="does not obey If-None-Match or If-Match on"):
        opened().check()


@pytest.mark.parametrize("where", ["bucket", "disk"])
def test_a_refused_user_gets_no_expired_tile(
    make_client, settings, painter, bucket, skip_time, tmp_path, where
):
    settings["backends"]["a"]["forward_headers"] = "X-User"
    first = make_client(settings)
    second = make_client(elsewhere(settings, tmp_path) if where == "bucket" else settings)

    def statuses(client, users):
        answers = [client.get(tile(), headers={"X-User": user}) for user in users]
        finish_writes(client)
        return [answer.status_code for answer in answers]

    assert statuses(first, "ab") == statuses(second, "ab") == [200, 200]
    skip_time(700)
    bucket.is_up = where == "bucket"
    painter.answer = lambda request: Reply("No", "text/plain", 403)
    assert statuses(first, "a") == [403]
    painter.answer = lambda request: DROP
    assert statuses(second, "ab") == [502, 200]


@pytest.mark.parametrize("status", [500, 400], ids=["tried-again", "given-up"])
def test_a_lock_holds_though_the_replies_to_its_writes_are_lost(opened, bucket, status):
    def lose_the_first_reply(request):
        if request.method == "PUT" and [r.body for r in bucket.received].count(request.body) == 1:
            bucket.forward(request)
            return s3_error(status, "Lost")
        return None

    bucket.respond = lose_the_first_reply
    with opened().lock(KEY, 0) as ours, opened().lock(KEY, 0) as theirs:
        assert (ours, theirs) == (True, False)
    wait_until(lambda: bucket.requests("bucket"))  # Its holder deletes it.


def test_a_holder_that_was_taken_over_leaves_the_lock_alone(opened, bucket, gate):
    def hold_up_renewals(request):
        if request.method == "PUT" and request.body[:24] == bucket.received[0].body[:24]:
            gate.wait(PATIENCE * ("if-match" in request.headers))

    bucket.respond = hold_up_renewals
    first, second = opened(lease_seconds=0.3), opened(lease_seconds=0.3)
    (held := first.lock(KEY, 0)).__enter__()
    with second.lock(KEY, PATIENCE) as has_taken_over:
        gate.set()
        held.__exit__(None, None, None)
        with opened().lock(KEY, 0.3) as third:
            assert has_taken_over and not third


@pytest.mark.parametrize("header", ["If-None-Match", "If-Match"])
def test_check_finds_a_server_that_ignores_a_condition(opened, bucket, s3_server, header):
    def write_anyway(request):
        if request.method == "PUT" and header.lower() in request.headers:
            name = request.target.removeprefix(f"/{BUCKET}/")
            written = s3_server.client.put_object(Bucket=BUCKET, Key=name, Body=request.body)
            return S3Reply(200, {"ETag": written["ETag"]}, b"")
        return None

    bucket.respond = write_anyway
    with pytest.raises(StoreError, match=f"does not obey {header} on"):
        opened().check()
    assert not s3_server.client.list_objects_v2(Bucket=BUCKET, Prefix=bucket.prefix)["KeyCount"]


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"s3": "s3://absent"}, "there is no such bucket"),
        ({"AWS_ACCESS_KEY_ID": "hush"}, "the access key is not known"),
        ({"AWS_SECRET_ACCESS_KEY": "hush"}, "the secret key is wrong"),
        ({"AWS_ACCESS_KEY_ID": ""}, "no AWS credentials were found"),
        ({"AWS_SESSION_TOKEN": "hush\n"}, "line break"),
        ({"AWS_PROFILE": "absent"}, "ProfileNotFound"),
        ({"reply": s3_error(403, "AccessDenied", "<Message>hush</Message>")}, "s3:ListBucket"),
        ({"reply": s3_error(400, "InvalidToken", "<Token-0>hush</Token-0>")}, "InvalidToken"),
        ({"reply": s3_error(301, "PermanentRedirect")}, "another region"),
        ({"reply": S3Reply(404, {}, b"<html>hush</html>")}, "it answers 404"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named_without_a_secret(
    make_client, settings, bucket, command, monkeypatch, caplog, fault, said
):
    ((name, value),) = fault.items()
    if name == "reply":
        bucket.respond = lambda request: value
    elif name == "s3":
        settings["cache"] |= fault
    else:
        monkeypatch.setenv(name, value)
    client = make_client(settings)
    assert colour_of(client.get(tile())) == RED and state(client) == "down"
    refusal = client.delete("/admin/cache/roads", headers=BEARER).text
    for text in (caplog.text, refusal, command(settings, "cache", "info").output):
        assert said in text and not any(s in text for s in ("hush", ACCESS_KEY, SECRET_KEY))


def test_check_names_a_missing_bucket_and_does_not_make_it(settings, command, s3_server):
    settings["cache"]["s3"] = "s3://absent"
    assert "FAULT: cache: The S3 bucket is not usable (there" in command(settings, "check").output
    assert [each["Name"] for each in s3_server.client.list_buckets()["Buckets"]] == [BUCKET]


def test_a_profile_gives_region_endpoint_and_renewed_credentials(bucket, monkeypatch, tmp_path):
    soon = (datetime.now(UTC) + timedelta(minutes=5)).isoformat()  # So each use renews them.
    keys = {"Version": 1, "AccessKeyId": ACCESS_KEY, "Expiration": soon}
    (tmp_path / "keys").write_text(json.dumps(keys | {"SecretAccessKey": "an old one"}))
    (tmp_path / "config").write_text(
        f"[profile maps]\nregion = eu-north-1\nendpoint_url = {bucket.url}\n"
        f"credential_process = cat {tmp_path}/keys\n"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "maps")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    # Were the profile's endpoint passed over, the request must still not leave this machine.
    for name, value in {"https_proxy": bucket.url, "no_proxy": "127.0.0.1"}.items():
        monkeypatch.setenv(name, value)
        monkeypatch.setenv(name.upper(), value)
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    store = S3Store(bucket.cache["s3"], None)
    with pytest.raises(StoreError, match="secret key is wrong"):
        store.usage()
    (tmp_path / "keys").write_text(json.dumps(keys | {"SecretAccessKey": SECRET_KEY}))
    assert store.usage() == {}
    assert "/eu-north-1/s3/" in bucket.received[0].headers["authorization"]


def test_forked_workers_write_their_tiles_before_they_end(painter, bucket, opened):
    bucket.respond = lambda r: time.sleep(0.4 * (r.method == "PUT" and r.part == "tiles"))
    with running_facade(painter.wms() | {"cache": bucket.cache}, workers=1) as facade:
        assert colour_of(facade.get(tile())) == RED
        facade.process.send_signal(signal.SIGTERM)
        assert facade.process.wait(PATIENCE) == 0
        assert "ERROR" not in facade.log() and "panic" not in facade.log()
    assert opened().usage()["roads"].tiles == 16
