"""Opening the page in the user's browser."""

import os
import sys
import threading
import webbrowser
from contextlib import suppress


def open_browser(url: str) -> None:
    """Never waits. Without a desktop it does nothing, since a text browser would take over the terminal."""

    def attempt() -> None:
        with suppress(webbrowser.Error, OSError):
            webbrowser.open(url)

    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=attempt, daemon=True).start()
