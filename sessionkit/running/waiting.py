"""`record --wait`: all is open, the pilot reads the briefing, and nothing is recorded until a key is pressed."""

import threading
import time
from dataclasses import replace

from sessionkit.entries import Action
from sessionkit.errors import SessionkitError
from sessionkit.protocols.briefing import Briefing
from sessionkit.protocols.scenes import Scene
from sessionkit.running.loop import Parts
from sessionkit.running.views import Status, news_of

_TURN_S = 0.05


def wait_for_a_key(parts: Parts, briefing: Briefing, blank: Status, stop: threading.Event) -> None:
    screen, console = parts.screen, parts.console
    scene = Scene(replace(briefing, footer=parts.words.waiting))
    if screen:
        screen.show(scene)
    while console:
        console.update(replace(blank, waiting=True).with_game(parts.game))
        can_come = console.hears_keys() or screen
        news = [*(news_of(screen, console) if screen else ()), *console.poll()]
        if stop.is_set() or Action("stop") in news:
            raise SessionkitError("The run was not started, so nothing was recorded.")
        if Action("resume") in news:
            console.update(blank)
            return
        if not can_come:
            break
        # What comes meanwhile is no part of the run, and must not pile up.
        parts.source.start()
        for side in parts.inputs:
            side.poll(0, scene)
        time.sleep(_TURN_S)
    raise SessionkitError("--wait needs a key, but there is no keyboard and no window. Add --no-wait.")
