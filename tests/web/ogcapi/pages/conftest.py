import pytest
from playwright.sync_api import expect

from tests.support.system import PATIENCE

# On a busy machine, a picture can take longer than Playwright's five seconds.
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture
def console():
    """The page's errors. Any that a test leaves here fail it."""
    errors = []
    yield errors
    assert errors == []


@pytest.fixture
def tab(browser, console):
    """A desktop-sized page that is held to an empty console."""
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    page = context.new_page()
    page.on("console", lambda m: m.type == "error" and console.append(f"{m.text} {m.location}"))
    page.on("pageerror", lambda error: console.append(str(error)))
    yield page
    context.close()
