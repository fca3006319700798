"""The operator's console on standard error: a live page with keys, or plain lines where there is no terminal.

Each has a thread that does all writing, so a slow or stuck terminal never holds up the loop.
"""

import atexit
import math
import os
import sys
import threading
import time
from collections import deque

import rich.console
from rich.control import Control
from rich.segment import ControlType
from rich.text import Text

from sessionkit.decoding.decisions import GUARD
from sessionkit.display import phrases
from sessionkit.display.dashboard import Extras, page
from sessionkit.display.keys import Keys
from sessionkit.display.notices import Notices
from sessionkit.display.terminal import Keyboard, QuietStream, first_input, is_ours
from sessionkit.entries import Action
from sessionkit.errors import printable
from sessionkit.running.views import Console, Status
from sessionkit.times import clock

_LOOK_EVERY_S = 0.1
_JUDGE_EVERY_S = 1.0
_REPAINT_EVERY_S = 3.0
_LINE_EVERY_S = 10.0
_CLOSE_WITHIN_S = 5.0
_ASCII = str.maketrans("━─┃·…↑↓←→", "#-|.~^v<>")


def open_console(watching: bool = False) -> Console:
    """With `watching`, for a playback, the only keys are pause and stop."""
    if is_ours(sys.stderr) and os.environ.get("TERM") not in ("dumb", "unknown"):
        return LiveConsole(watching)
    return PlainConsole(watching)


class PlainConsole:
    """The title, warnings as they come, and a line of progress every ten seconds by the wall clock."""

    def __init__(self, watching: bool = False) -> None:
        self._keys, self._last_action = Keys(watching), ""
        self._pressed: deque[str] = deque(maxlen=256)
        self._listener: threading.Thread | None = None
        self._out = QuietStream(sys.stderr)
        self._status: Status | None = None
        self._actions: deque[Action] = deque()
        self._notices = Notices()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="console", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def update(self, status: Status) -> None:
        self._status = status
        self._notices.follow(status)

    def hears_keys(self) -> bool:
        """Standard input is only read once this has been asked, since it may be a script's."""
        if self._listener is None:
            self._listener = threading.Thread(target=self._await_input, name="keys", daemon=True)
            self._listener.start()
        return self._listener.is_alive() or bool(self._pressed or self._actions)

    def press(self, key: str) -> None:
        self._pressed.append(key)

    def poll(self) -> list[Action]:
        return [self._actions.popleft() for _ in range(len(self._actions))]

    def close(self) -> None:
        atexit.unregister(self.close)
        self._notices.close()
        self._closing.set()
        self._thread.join(_CLOSE_WITHIN_S)

    def _serve(self) -> None:
        due_s, last, said = None, False, ""
        game_lines: list[str] = []
        while not last:
            last, status = self._closing.wait(_LOOK_EVERY_S), self._status
            if (
                status is not None
                and (title := status.title + "".join(f" ({word})" for word in status.badges)) != said
            ):
                due_s, said = time.monotonic() + _LINE_EVERY_S, title
                self._say(title + ": press Enter to start." * status.waiting)
            if status is not None and not last:
                game_lines = self._say_changed(phrases.game_lines(status), game_lines)
            if status is not None and self._take_keys(status) and not status.waiting:
                self._say(self._last_action)
            for line in self._notices.take_lines():
                self._say(line)
            if status is not None and not status.waiting and due_s is not None and time.monotonic() > due_s:
                due_s = time.monotonic() + _LINE_EVERY_S
                self._say(phrases.summary(status))

    def _say_changed(self, lines: list[str], before: list[str]) -> list[str]:
        for line in lines:
            if line not in before:
                self._say(line)
        return lines

    def _take_keys(self, status: Status) -> bool:
        """Whether any did something."""
        acted = False
        while self._pressed:
            if action := self._keys.press(self._pressed[0], status):
                self._actions.append(action)
                self._last_action, acted = f"{clock(status.elapsed_s)} {phrases.action_phrase(action)}", True
            self._pressed.popleft()
        self._last_action = "" if status.waiting else self._last_action
        return acted

    def _await_input(self) -> None:
        if (key := first_input()) and self._status and self._status.waiting:
            self.press(key)

    def _say(self, line: str) -> None:
        self._out.write(printable(line) + "\n")


class LiveConsole(PlainConsole):
    """Fills the terminal while it is open. Afterwards, or if it fails, the warnings follow as plain lines."""

    def __init__(self, watching: bool) -> None:
        self._keyboard = Keyboard()
        self._shown: list[Text] = []
        self._verdicts: dict[str, str] = {}
        self._judged_s = self._repainted_s = -math.inf
        self._last_block = ""
        super().__init__(watching)

    def hears_keys(self) -> bool:
        return self._keyboard.present or super().hears_keys()

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._keyboard.close()

    def _serve(self) -> None:
        terminal = rich.console.Console(file=self._out, force_terminal=True)  # type: ignore[arg-type]
        terminal.set_alt_screen(True)
        terminal.show_cursor(False)
        try:
            while not self._closing.is_set():
                self._look(terminal)
        except Exception as error:
            self._notices.add(f"The console failed ({error!r}). The run goes on, and Ctrl-C stops it.")
        terminal.show_cursor(True)
        terminal.set_alt_screen(False)
        super()._serve()

    def _look(self, terminal: rich.console.Console) -> None:
        pressed, status = self._keyboard.read(_LOOK_EVERY_S), self._status
        if status is None:
            waiting = ["Starting…", *map(str, self._notices.recent(terminal.height - 1))]
            self._paint(terminal, [Text(line) for line in waiting])
            return
        self._pressed += pressed
        self._take_keys(status)
        if time.monotonic() - self._judged_s > _JUDGE_EVERY_S:
            self._judged_s, self._verdicts = time.monotonic(), phrases.judge(status)
        if status.decision is not None and int(status.decision["blocked"]) & GUARD:
            self._last_block = f"{phrases.block_phrase(status.decision)} at {clock(status.elapsed_s)}"
        keys = self._keys if self._keyboard.present or self._keys.question() else None
        extras = Extras(keys, self._verdicts, self._notices.recent(8), self._last_action, self._last_block)
        # Writing in the last column makes some terminals scroll.
        self._paint(terminal, page(status, extras, terminal.width - 1, terminal.height))

    def _paint(self, terminal: rich.console.Console, lines: list[Text]) -> None:
        """Only the lines that changed, one at a time: each write lets the loop's thread run."""
        if len(lines) != len(self._shown) or time.monotonic() - self._repainted_s > _REPAINT_EVERY_S:
            # Now and then all of them, since a library may have printed over the page.
            self._repainted_s, self._shown = time.monotonic(), [Text("\0")] * len(lines)
        for row, (line, shown) in enumerate(zip(lines, self._shown, strict=True)):
            if (line, line.style) != (shown, shown.style):
                spelled = line.copy()
                if not terminal.encoding.startswith("utf"):
                    spelled.plain = line.plain.translate(_ASCII)
                terminal.control(Control.move_to(0, row))
                terminal.print(spelled, Control((ControlType.ERASE_IN_LINE, 0)), end="", soft_wrap=True)
        self._shown = lines
