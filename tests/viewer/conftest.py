import json
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from sessionkit.viewer.routes import Viewer
from sessionkit.viewer.server import PageServer


@pytest.fixture
def serve(cli):
    """Serves the workspace from this process, and gives the address."""
    with ExitStack() as stack:

        def start(named=None):
            viewer = stack.enter_context(closing(Viewer(Path("sessions"), named)))
            return stack.enter_context(closing(PageServer(0, viewer.app))).url

        yield start


@pytest.fixture
def view(cli):
    """Runs `sessionkit view` as users do, and gives the address. It must end in good order when it is told to."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "sessionkit", "view", *map(str, arguments), "--json", "--no-browser"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return json.loads(processes[-1].stdout.readline() or processes[-1].stderr.read())["url"]

    yield start
    for process in processes:
        process.terminate()
        out, err = process.communicate(timeout=20)
        assert (process.returncode, out) == (0, "") and "Traceback" not in err


@pytest.fixture
def visit(browser):
    """Opens an address in Chromium. The test fails on a script error, a dialog, or a request to anywhere else."""
    context, trouble = browser.new_context(viewport={"width": 1366, "height": 720}), []
    context.set_default_timeout(60_000)

    def opened(url):
        page, home = context.new_page(), url.partition("?")[0]
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: trouble.append(dialog.message))
        page.on("console", lambda said: "Content Security" in said.text and trouble.append(said.text))
        page.on("request", lambda asked: asked.url.startswith((home, "data:")) or trouble.append(asked.url))
        page.goto(url)
        return page

    yield opened
    context.close()
    assert trouble == []
