"""An id that has been published stays its layer's."""

import pytest

from tests.support.answers import assert_problem
from tests.support.caching import with_cache
from tests.support.painter import GREEN, MAP, RED, Painter, colour_of
from tests.support.system import wait_until


@pytest.fixture
def second():
    with Painter() as server:
        server.layers, server.colour = ["roads"], GREEN
        yield server


@pytest.fixture
def settings(painter, second, tmp_path):
    def both(**first):
        backends = painter.wms(**first)["backends"] | {"b": {"wms": second.url}}
        return with_cache({"backends": backends}, tmp_path)

    return both


def colour(client, id_):
    return colour_of(client.get(MAP.replace("roads", id_)))


def has(client, id_):
    return client.get(f"/collections/{id_}").status_code == 200


def test_a_clash_is_reported(make_client, settings, command, caplog):
    client = make_client(settings())
    assert [colour(client, id_) for id_ in ("roads", "b.roads")] == [RED, GREEN]
    said = "b: clash: the id 'roads' stands for layer 'roads' of backend a, so layer 'roads' is 'b."
    assert said in caplog.text and said in command(settings(), "check").output


def test_the_id_of_a_layer_that_has_gone_stays_free(make_client, settings, painter, skip_time):
    client = make_client(settings())
    assert colour(client, "roads") == RED
    painter.layers = ["lakes"]
    skip_time(61)
    wait_until(lambda: has(client, "lakes"))
    for each in (client, make_client(settings())):
        assert_problem(each.get(MAP), 404)
        assert colour(each, "b.roads") == GREEN


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_backend_that_comes_late_takes_no_id_that_a_client_has_seen(
    make_client, settings, painter, monkeypatch, is_seen
):
    monkeypatch.setattr("facade.catalog.poller._RETRY_SECONDS", 0)
    painter.stop()
    client = make_client(settings())
    catalogs = client.application.extensions["facade"].catalogs
    assert list(catalogs.wait_until_settled().collections) == ["roads"]
    assert not is_seen or colour(client, "roads") == GREEN
    painter.start()
    wait_until(lambda: not catalogs.latest.missing)
    for each in (client, make_client(settings())):
        assert colour(each, "roads") == (GREEN if is_seen else RED)
        assert has(each, "a.roads" if is_seen else "b.roads")


def test_a_new_address_that_does_not_answer_yet_keeps_its_ids(make_client, settings, painter):
    assert colour(make_client(settings()), "roads") == RED
    painter.stop()
    assert_problem(make_client(settings(wms=painter.url + "/wms?key=new")).get(MAP), 503)


@pytest.mark.parametrize("change", [{"prefix": "a-"}, {"exclude": "roads"}, None], ids=str)
def test_the_operator_can_hand_an_id_over(make_client, settings, change):
    assert colour(make_client(settings()), "roads") == RED
    changed = settings(**change or {})
    if change is None:
        del changed["backends"]["a"]
    assert colour(make_client(changed), "roads") == GREEN
