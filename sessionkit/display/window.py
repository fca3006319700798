"""The process behind the pilot's screen: takes scenes, draws them, and says when they were on show."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pygame

from sessionkit import processes
from sessionkit.display.canvas import Canvas
from sessionkit.display.messages import Opened, Refused, WindowRequest
from sessionkit.display.motion import Glide
from sessionkit.entries import Action, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.protocols.scenes import MUTED, Scene, View
from sessionkit.running.views import Flip, Key

_FRAME_S = 1 / 60
_LARGEST_WINDOW = (1280, 720)
_BEEP_HZ, _BEEP_S, _AUDIO_HZ = 880, 0.15, 44100
_NAMED_KEYS = {"return": "enter", "tab": "down", "space": " "} | {
    name: name for name in ("enter", "escape", "backspace", "up", "down", "left", "right", "f11")
}
_BUTTON_BITS = {pygame.BUTTON_LEFT: 1, pygame.BUTTON_RIGHT: 2, pygame.BUTTON_MIDDLE: 4}


class SceneInbox:
    """The newest scene and all unanswered tags. Its thread ends the process when the parent is gone."""

    def __init__(self) -> None:
        self.urgent = threading.Event()
        self._lock = threading.Lock()
        self._scene: Scene | None = None
        self._tags: list[int] = []
        self._arrived_s = 0.0

    def fill(self, messages: Iterator[tuple[Scene, list[int]]]) -> None:
        for scene, tags in messages:
            with self._lock:
                self._scene, self._arrived_s = scene, time.perf_counter()
                self._tags += tags
                if tags:
                    self.urgent.set()
        os._exit(0)

    def take(self) -> tuple[Scene | None, list[int], float]:
        with self._lock:
            scene, tags, self._scene, self._tags = self._scene, self._tags, None, []
            self.urgent.clear()
            return scene, tags, self._arrived_s


class Window:
    def __init__(self, request: WindowRequest, send: Callable[[object], None]) -> None:
        self._request, self._send = request, send
        self._fullscreen = request.fullscreen
        self._drawn: View | None = None
        self._glide = Glide()
        self._beeps = self._buttons = 0
        self._grabbed = False
        _start_video(request)
        _open(request.monitor, request.fullscreen)
        self._grab(request.mouse)
        self._beep = _make_beep()
        silent = "No sound device: the pilot will hear no beeps. Plug one in before the next run."
        send(Opened("" if self._beep else silent))

    def run(self, inbox: SceneInbox) -> None:
        due_s = time.perf_counter()
        while True:
            for event in pygame.event.get():
                self._handle(event)
            self._frame(*inbox.take())
            now_s = time.perf_counter()
            due_s = min(max(due_s + _FRAME_S, now_s), now_s + _FRAME_S)
            inbox.urgent.wait(due_s - now_s)

    def _frame(self, scene: Scene | None, tags: list[int], arrived_s: float) -> None:
        if scene is not None:
            self._glide.aim(scene.view, arrived_s)
            if scene.beeps > self._beeps and self._beep:
                self._beep.play()
            self._beeps = scene.beeps
        view = self._glide.at(time.perf_counter())
        surface = pygame.display.get_surface()
        if surface is None or (view == self._drawn and not tags):
            return
        canvas = Canvas(surface)
        canvas.show(view)
        if self._request.mouse:
            hint = "Esc frees the mouse" if self._grabbed else "Click here to use the mouse"
            canvas.text(hint, (canvas.right - 12, canvas.bottom - 6), 16, MUTED, "bottomright")
        pygame.display.flip()
        flipped_s, self._drawn = time.perf_counter(), view
        for tag in tags:
            self._send(Flip(tag, flipped_s))

    def _handle(self, event: pygame.Event) -> None:
        if event.type == pygame.QUIT:
            self._send(Action("stop"))
        elif event.type == pygame.KEYDOWN:
            self._press(_key_name(event))
        elif event.type in (pygame.WINDOWEXPOSED, pygame.WINDOWSIZECHANGED):
            self._drawn = None
        elif self._grabbed:
            self._report_mouse(event)
        elif event.type == pygame.MOUSEBUTTONUP and self._request.mouse:
            self._grab(True)

    def _press(self, key: str) -> None:
        if key and key != "f11":
            self._send(Key(key))
        if key == "escape" and self._grabbed:
            self._grab(False)
        elif key == "f11" or (key == "escape" and self._fullscreen):
            self._fullscreen = not self._fullscreen
            _open(self._request.monitor, self._fullscreen)
            self._grab(self._grabbed)

    def _report_mouse(self, event: pygame.Event) -> None:
        if event.type == pygame.MOUSEMOTION and any(event.rel):
            self._send(Mouse(dx=event.rel[0], dy=event.rel[1], buttons=self._buttons))
        elif event.type in (pygame.MOUSEBUTTONDOWN, pygame.MOUSEBUTTONUP) and event.button in _BUTTON_BITS:
            bit = _BUTTON_BITS[event.button]
            self._hold(self._buttons | bit if event.type == pygame.MOUSEBUTTONDOWN else self._buttons & ~bit)

    def _hold(self, buttons: int) -> None:
        if buttons != self._buttons:
            self._buttons = buttons
            self._send(Mouse(buttons=buttons))

    def _grab(self, grabbed: bool) -> None:
        """A hidden, grabbed mouse is relative in SDL: it never meets an edge."""
        self._grabbed, self._drawn = grabbed, None
        pygame.event.set_grab(grabbed)
        pygame.mouse.set_visible(not grabbed and (self._request.mouse or not self._fullscreen))
        self._hold(0)


def _key_name(event: pygame.Event) -> str:
    """As the terminal names it. Empty for Shift and the like, and for shortcuts such as Alt-Tab."""
    if (
        event.mod & (pygame.KMOD_LALT | pygame.KMOD_CTRL | pygame.KMOD_GUI)
        and not event.mod & pygame.KMOD_RALT
    ):
        return ""
    name = pygame.key.name(event.key).strip("[]")
    if name in _NAMED_KEYS:
        return _NAMED_KEYS[name]
    return event.unicode if event.unicode.isprintable() and event.unicode else name * (len(name) == 1)


def _start_video(request: WindowRequest) -> None:
    try:
        pygame.display.init()
    except pygame.error as error:
        raise SessionkitError(f"there is no display ({error}).") from None
    # With no display SDL falls back to drawing into memory, and the pilot would see nothing.
    if pygame.display.get_driver() in ("offscreen", "dummy", "evdev") and not os.environ.get(
        "SDL_VIDEODRIVER"
    ):
        raise SessionkitError("there is no display.")
    count = pygame.display.get_num_displays()
    if not 0 <= request.monitor < count:
        choices = ", ".join(map(str, range(count)))
        raise SessionkitError(f"there is no monitor {request.monitor}. Choose from: {choices}.")
    pygame.display.set_caption("sessionkit")


def _open(monitor: int, fullscreen: bool) -> None:
    width, height = pygame.display.get_desktop_sizes()[monitor]
    if fullscreen:
        try:
            pygame.display.set_mode((width, height), pygame.FULLSCREEN, display=monitor, vsync=1)
        except pygame.error:
            pygame.display.set_mode((width, height), pygame.FULLSCREEN, display=monitor)
    else:
        size = min(_LARGEST_WINDOW[0], width * 9 // 10), min(_LARGEST_WINDOW[1], height * 9 // 10)
        pygame.display.set_mode(size, pygame.RESIZABLE, display=monitor)


def _make_beep() -> "pygame.mixer.Sound | None":
    try:
        pygame.mixer.init(_AUDIO_HZ, -16, 1, buffer=512, allowedchanges=0)
    except (pygame.error, NotImplementedError):
        return None
    time_s = np.arange(round(_BEEP_S * _AUDIO_HZ)) / _AUDIO_HZ
    fade = np.minimum(1, np.minimum(time_s, _BEEP_S - time_s) / 0.01)
    return pygame.mixer.Sound(buffer=(12000 * fade * np.sin(2 * np.pi * _BEEP_HZ * time_s)).astype(np.int16))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Answers get the pipe to themselves: whatever a library prints goes where standard error goes.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        with suppress(OSError):
            processes.send(answers, message)

    messages, inbox = processes.receive(sys.stdin.buffer), SceneInbox()
    request = next(messages)
    threading.Thread(target=inbox.fill, args=(messages,), daemon=True).start()
    try:
        Window(request, send).run(inbox)
    except SessionkitError as error:
        send(Refused(str(error)))
    except Exception as error:
        send(Refused(f"{type(error).__name__}: {error}."))
    os._exit(1)


if __name__ == "__main__":
    main()
