"""Reads a response of Flask's test client or of requests alike."""

import json


def body_of(response):
    return response.content if hasattr(response, "content") else response.get_data()


def media_type_of(response):
    return response.headers.get("Content-Type", "").partition(";")[0].strip()


def assert_status(response, status):
    assert response.status_code == status, f"{response.status_code}: {body_of(response)[:500]!r}"


def json_of(response):
    """The document of a 200 response."""
    assert_status(response, 200)
    return json.loads(body_of(response))


def assert_problem(response, status, parameter=None):
    """Checks an RFC 9457 problem and the parameter that it blames, and returns it."""
    assert_status(response, status)
    assert media_type_of(response) == "application/problem+json"
    problem = json.loads(body_of(response))
    assert problem["status"] == status
    assert problem["title"] and problem["detail"]
    if parameter is not None:
        assert problem.get("parameter") == parameter, problem
    return problem
