"""Helpers for tests of the cache: its folder, its status, and simultaneous requests."""

from concurrent.futures import ThreadPoolExecutor


def with_cache(settings, folder, **cache):
    return settings | {
        "cache": {"dir": str(folder / "cache"), **settings.get("cache", {}), **cache}
    }


def at_once(get, paths):
    with ThreadPoolExecutor(len(paths)) as pool:
        return list(pool.map(get, paths))


def getter(client):
    """A `get` that threads can share, which a test client's is not."""
    return lambda path, **options: client.application.test_client().get(path, **options)


def cache_status(response):
    return response.headers["Cache-Status"].removeprefix("ogc-facade; ")


def rows_of(result):
    return [line.split()[:2] for line in result.output.splitlines()]
