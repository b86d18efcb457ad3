"""Origins, and `trust_hosts`."""

import pytest

from facade.backends.origins import is_trusted, split_origin


@pytest.mark.parametrize(
    ("url", "origin", "rest"),
    [
        ("HTTP://ann:p@Maps.Test:80/Wms?A=b", "http://maps.test", "/Wms?A=b"),
        ("https://maps.test:443?a=b@c", "https://maps.test", "/?a=b@c"),
        ("https://maps.test:80", "https://maps.test:80", "/"),
        ("http://[::1]:8080/a", "http://[::1]:8080", "/a"),
    ],
)
def test_an_origin_has_one_spelling(url, origin, rest):
    assert split_origin(url) == (origin, rest)


@pytest.mark.parametrize(
    ("url", "listed", "trusted"),
    [
        ("https://cdn.test:8443/a", "CDN.test", True),
        ("https://cdn.test:8443/a", "cdn.test:8443", True),
        ("https://cdn.test:443/a", "cdn.test:443", True),
        ("https://cdn.test:8444/a", "cdn.test:8443", False),
        ("https://cdn.test/a", "cdn.test:8443", False),
        ("https://cdn.test@other.test/a", "cdn.test", False),
        ("https://cdn.test.other.test/cdn.test", "cdn.test", False),
    ],
)
def test_a_host_is_trusted_alone_or_with_its_port(url, listed, trusted):
    assert is_trusted(url, [listed]) == trusted
