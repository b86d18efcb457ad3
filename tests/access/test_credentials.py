"""Who a request is from, and where its credentials never go."""

import hashlib
import sys
from base64 import b64encode
from urllib.parse import quote

import pytest
from openapi_spec_validator import validate

from facade import ConfigError, create_app
from tests.support import wms, wmts
from tests.support.access import KEYS, PARTNER, STAFF, access, anyone, ids_of, partner
from tests.support.answers import assert_problem
from tests.support.facades import running_facade
from tests.support.painter import MAP, tile
from tests.support.provider import Provider

KEY = KEYS["field"]


def basic(password, user="anybody"):
    return {"Authorization": "Basic " + b64encode(f"{user}:{password}".encode()).decode()}


def ways(key):
    """The end of a query, and headers."""
    escaped = quote(key, safe="")
    return [
        ("", {"X-API-Key": key}),
        ("", {"Authorization": f"bearer  {key}"}),
        ("", basic(key)),
        ("", basic(key, user="")),
        (f"&api_key={escaped}", {}),
        (f"&API%5FKEY={escaped.replace('%2B', '+')}&api_key={escaped}", {}),
    ]


def test_a_key_is_taken_in_each_way_and_a_wrong_one_in_none(guarded):
    client = guarded(anyone("land"), partner("roads"))
    for _ in range(2):  # Then by the fast path.
        for query, headers in ways(KEY):
            assert client.get(tile() + query, headers=headers).status_code == 200
        for wrong in (KEY[:-1], KEY + "0", KEY.upper(), "", "ü" * 20):
            for query, headers in ways(wrong):
                refusal = client.get(tile(collection="land") + query, headers=headers)
                assert_problem(refusal, 401)
                assert KEY[:-1] not in refusal.text
        assert client.get(tile(collection="land")).status_code == 200
        assert_problem(client.get(tile()), 404)


def test_an_odd_authorization_is_wrong_also_beside_a_right_key(guarded):
    client = guarded(anyone())
    for value in ("", "Bearer", "Basic", "Basic !!!", "Basic ü", "Digest a=b", KEY, "Bearer a.b.c"):
        for more in ({}, STAFF):
            assert_problem(client.get("/", headers={"Authorization": value} | more), 401)


def test_a_key_may_be_stated_by_its_digest_if_it_is_long_enough(make_client, stripes):
    keys = {
        name: {"key_sha256": hashlib.sha256(key.encode()).hexdigest().upper(), "roles": "staff"}
        for name, key in {"long": KEY, "short": "secret"}.items()
    }
    client = make_client(stripes.wms() | access(keys=keys))
    assert "roads" in ids_of(client, PARTNER)
    assert_problem(client.get("/", headers={"X-API-Key": "secret"}), 401)


@pytest.mark.parametrize("rules", [[], [anyone("gone")]], ids=["no rule", "an empty rule"])
def test_where_anyone_has_nothing_each_protocol_asks_for_credentials(guarded, rules):
    client = guarded(*rules)
    ids_of(client, STAFF)
    picture = wms.get_map(LAYERS="roads", EXCEPTIONS="INIMAGE")
    for path in ("/", "/?f=html", "/nowhere", "/tms/", tile(), picture, wmts.get_tile()):
        refusal = client.get(path)
        assert (refusal.status_code, refusal.headers["Cache-Control"]) == (401, "no-store")
        schemes = [each.split()[0] for each in refusal.headers.getlist("WWW-Authenticate")]
        assert schemes == ["Bearer", "Basic"]
    assert "credentials" in wms.exception_of(client.get(picture), 401)[1]
    assert wmts.exception_of(client.get(wmts.get_tile()))[0] == 401
    for path in ("/health/live", "/health/ready", "/metrics", "/static/page.css"):
        assert client.get(path).status_code == 200
    allowed = client.options("/map").headers["Access-Control-Allow-Headers"]
    assert "Authorization, X-API-Key" in allowed


def test_a_known_caller_whom_no_rule_names_gets_empty_lists(guarded):
    client = guarded()
    assert ids_of(client, PARTNER) == set()
    for path in ("/?f=html", "/api", "/styles", "/tms/1.0.0/", "/wmts/1.0.0/WMTSCapabilities.xml"):
        assert client.get(path, headers=PARTNER).status_code == 200
    assert "WMS_Capabilities" in client.get("/wms?REQUEST=GetCapabilities", headers=PARTNER).text
    assert_problem(client.get("/map", headers=PARTNER), 404)


def test_the_admin_token_purges_what_is_closed_and_a_key_does_not(guarded):
    client = guarded(admin={"token": (token := "admin-0123456789abcdef")})
    for secret, status in ((token, 204), (KEYS["desk"], 401)):
        headers = {"Authorization": f"Bearer {secret}"}
        assert client.delete("/admin/cache/roads", headers=headers).status_code == status
    assert_problem(client.get("/", headers={"Authorization": f"Bearer {token}"}), 401)


def test_without_access_a_key_means_nothing(make_client, stripes):
    client = make_client(stripes.wms())
    response = client.get("/collections", headers={"Authorization": "Bearer any"})
    assert response.headers["Cache-Control"].startswith("public")
    assert_problem(client.get(MAP + "&api_key=any"), 400, "api_key")
    assert "security" not in client.get("/api").json


def test_no_key_reaches_the_backend(guarded, stripes):
    client = guarded(partner(), backend={"passthrough": True})
    passed = wms.get_map("/wms/a", LAYERS="roads")
    for query, headers in ways(KEY):
        for path in (MAP, passed):
            assert client.get(path + query, headers=headers).content_type == "image/png"
        form = passed.partition("?")[2] + query
        posted = client.post(f"/wms/a?{query}", data=form, headers=headers)
        assert posted.content_type == "image/png"
    assert len(stripes.pictures()) == 3 * len(ways(KEY))
    for request in stripes.requests():
        sent = f"{request.target} {dict(request.headers)}".lower()
        assert "key" not in sent and "authorization" not in sent


def test_a_key_in_a_form_alone_is_not_taken_for_none(guarded):
    refusal = guarded(anyone()).post("/wms", data={"REQUEST": "GetCapabilities", "api_key": KEY})
    assert "not in a form" in wms.exception_of(refusal, 401)[1]
    assert refusal.headers["WWW-Authenticate"]


def test_a_forwarded_authorization_beside_a_key_is_the_backends(guarded, stripes):
    client, login = guarded(backend={"forward_headers": "Authorization"}), basic("theirs")
    assert client.get(MAP, headers=STAFF | login).status_code == 200
    assert login["Authorization"] in dict(stripes.pictures()[-1].headers).values()
    assert_problem(client.get(MAP, headers=login), 401)


def test_a_tokens_roles_decide_and_all_tokens_share_a_tile(make_client, stripes, caplog):
    with Provider() as provider:
        settings = access(anyone("land"), partner("rain"), oidc=provider.settings)
        client = make_client(stripes.wms() | settings | {"log": {"requests": True}})

        def bearer(*roles, **claims):
            return {"Authorization": f"Bearer {provider.token(roles, **claims)}"}

        assert ids_of(client, bearer("partner", "other")) == {"land", "rain"}
        assert ids_of(client, bearer("other")) == {"land"}
        for number in range(3):
            assert client.get(tile(), headers=bearer("staff", sub=f"{number}")).status_code == 200
        assert len(stripes.pictures()) == 1
        assert_problem(client.get(tile(), headers=bearer("staff", exp=1)), 401)
        assert_problem(client.get(tile(), headers=bearer("partner")), 404)
        assert "roads" in ids_of(client, {"Authorization": f"Bearer {KEYS['desk']}"})
        validate(document := client.get("/api").json)
    words = [line.split()[-1] for line in caplog.messages if " ms " in line]
    assert words[:3] == ["token=partner", "token=anyone", "token=staff"]
    assert words[5:] == ["refused", "token=partner", "key=desk", "anonymous"]
    schemes = document["components"]["securitySchemes"]
    assert schemes["oidc"]["openIdConnectUrl"].startswith(provider.issuer + "/.well-known/")
    stated = {scheme.get("name") or scheme.get("scheme") for scheme in schemes.values()}
    assert stated == {"X-API-Key", "api_key", "basic", "bearer", None}
    assert document["security"] == [*({name: []} for name in schemes), {}]
    assert "401" in document["paths"]["/map"]["get"]["responses"]


def test_without_the_extra_a_provider_is_refused_by_name(stripes, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "jwt", None)
    settings = access(oidc={"issuer": stripes.url, "audience": "maps"})
    with pytest.raises(ConfigError, match="needs the `oidc` extra"):
        create_app(stripes.wms() | settings | {"cache": {"dir": tmp_path}})


def test_a_reload_applies_new_keys_and_rules_and_the_metric_counts_by_name(stripes, tmp_path):
    log = {"log": {"requests": True}}
    with running_facade(stripes.wms() | access(partner("roads")) | log, workers=1) as facade:

        def statuses():
            return [facade.get(tile(), headers=each).status_code for each in (STAFF, PARTNER)]

        assert statuses() == statuses() == [200, 200]
        assert facade.get(tile(), params={"api_key": KEY}).ok
        only_field = {"field": {"key": KEY, "roles": "partner"}}
        facade.write_settings(stripes.wms() | access(partner("rain"), keys=only_field) | log)
        facade.reload()
        assert statuses() == [401, 404]
        (broken := tmp_path / "area.geojson").write_text("{")
        facade.write_settings(stripes.wms() | access(partner(area=broken)))
        facade.reload()
        assert statuses() == [401, 404]
        metrics, said = facade.get("/metrics").text, facade.log()
    assert "keeping the old settings: access.rules.1.area" in said and " key=field" in said
    assert 'facade_caller_requests_total{kind="key",name="field",status="200"} 3.0' in metrics
    assert 'facade_caller_requests_total{kind="refused",name="",status="401"} 2.0' in metrics
    assert KEY[:9] not in metrics + said and quote(KEY[:9], safe="") not in said
