from pathlib import Path

import pytest


@pytest.fixture
def open_page(browser):
    """Opens a report in Chromium and gives Playwright's page.

    The test fails on a console error, a script error, a broken image or a request for anything but the file.
    """
    context = browser.new_context(viewport={"width": 1100, "height": 900}, offline=True)
    trouble = []

    def opened(path):
        address = Path(path).resolve().as_uri()
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("request", lambda r: r.url.startswith((address, "data:")) or trouble.append(r.url))
        page.goto(address)
        assert page.evaluate("[...document.images].filter(image => !image.naturalWidth).length") == 0
        assert trouble == []
        return page

    yield opened
    context.close()
    assert trouble == []
