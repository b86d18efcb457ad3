"""Settings with `access`, and the keys that go with them."""

KEYS = {"desk": "desk-0123456789abcdef", "field": "field/0+1&2=3%456789"}
STAFF, PARTNER = ({"X-API-Key": key} for key in KEYS.values())
EVERYTHING_FOR_STAFF = {"roles": "staff", "collections": "*"}


def access(*rules, **more):
    """The key `desk` has the role `staff` and everything; `field` has the role `partner`."""
    keys = {
        "desk": {"key": KEYS["desk"], "roles": "staff"},
        "field": {"key": KEYS["field"], "roles": ["partner"]},
    }
    return {"access": {"keys": keys, "rules": [EVERYTHING_FOR_STAFF, *rules], **more}}


def anyone(collections="*", but=(), **more):
    return {
        "roles": "anyone",
        "collections": collections,
        "except": [but] if isinstance(but, str) else list(but),
        **more,
    }


def partner(collections="*", **more):
    return {"roles": "partner", "collections": collections, **more}


def ids_of(client, headers=None):
    response = client.get("/collections?limit=1000", headers=headers)
    assert response.status_code == 200, response.text
    return {each["id"] for each in response.json["collections"]}
