"""What `check` and the log say of the rules."""

import json

import pytest

from tests.support.access import KEYS, STAFF, access, anyone, ids_of, partner
from tests.support.provider import Provider
from tests.support.stripes import clip_file


@pytest.fixture
def settings(servers):
    return {"backends": {"a": {"wms": servers.wms, "include": ["north", "south", "hemispheres"]}}}


def test_it_prints_who_gets_what(command, settings, tmp_path):
    area = clip_file(tmp_path, 0, 0, 10, 10)
    rules = anyone(but="south"), partner("south", area=area, info=False)
    with Provider() as provider:
        settings |= access(*rules, oidc=provider.settings)
        result, as_json = command(settings, "check"), command(settings, "check", "--json")
    assert result.exit_code == 0, result.output
    lines = [" ".join(line.split()) for line in result.output.splitlines()]
    start = lines.index("Caller Roles Gets Collections")
    assert lines[start + 1 : start + 6] == [
        "anyone closed for what they draw hemispheres",
        "whole north",
        "key desk staff whole hemispheres, north, south",
        "key field partner in an area, without info hemispheres, south",
        "whole north",
    ]
    assert "access: the provider has 1 signing key (ES256)" in lines
    callers = json.loads(as_json.stdout)["access"]["callers"]
    assert [each["caller"] for each in callers[3:]] == ["token partner", "token staff"]
    assert callers[3]["collections"] == callers[2]["collections"]
    assert not any(key in result.output + as_json.output for key in KEYS.values())


def test_what_matches_nothing_is_a_fault(command, make_client, settings, caplog):
    settings |= access(anyone(but="sout"), anyone(["north", "x*"]), anyone("south", but="s*"))
    faults = [
        "access.rules.1.except: 'sout' matches no collection; the nearest is 'south'",
        "access.rules.2.collections: 'x*' matches no collection",
        "access.rules.3: its except leaves no collection",
    ]
    ids_of(make_client(settings), STAFF)
    assert [line for line in caplog.messages if line.startswith("access")] == faults
    result = command(settings, "check", "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["faults"]) == (1, faults)
    assert found["access"]["notes"] == ["no rule names the role 'partner'"]


def test_a_provider_that_does_not_answer_is_a_fault(command, settings, standin):
    result = command(settings | access(oidc={"issuer": standin.url, "audience": "a"}), "check")
    assert result.exit_code == 1
    assert "FAULT: access.oidc: The OpenID Connect provider answered 404" in result.output
