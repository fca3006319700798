"""A run's status in words, shared by the console and its plain lines."""

import textwrap

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS
from sessionkit.decoding.decisions import Block, is_late, is_steered
from sessionkit.entries import Action
from sessionkit.quality import LIVE_SPAN_S, check_channels
from sessionkit.running.views import Status
from sessionkit.times import clock, counted

SILENT_AFTER_S = 1.0
LOW_DISK_BYTES = 10**9
_BLOCKS = {
    Block.BLINK: "blink",
    Block.DEVIATION: "muscle or movement",
    Block.SIGNAL: "broken signal",
    Block.WINDOW: "window filling",
    Block.PAUSED: "paused",
    Block.LATE: "no answer from the decoder",
}


def wrapped(text: str, width: int, most_lines: int) -> list[str]:
    return textwrap.wrap(text, max(width, 8), subsequent_indent="  ", max_lines=most_lines, placeholder="…")


def is_hybrid(status: Status) -> bool:
    return status.decision is not None and "mode" in (status.decision.dtype.names or ())


def steers(status: Status) -> bool:
    return status.decision is not None and is_steered(status.decision)


def steering(status: Status) -> tuple[float, float, bool]:
    """x, y and the button. They are neutral once decisions have stopped, as they are for the game."""
    decision = status.decision
    assert decision is not None
    if status.elapsed_s + status.silent_s - decision["sample"] / status.layout.rate_hz > SILENT_AFTER_S:
        return 0.0, 0.0, False
    x, y = decision["axes"].tolist()
    return x, y, bool(decision["button"])


def connection_phrase(status: Status) -> str:
    return "connected" if status.game_connected else "NOT CONNECTED"


def game_phrase(status: Status) -> str:
    """Such as "connected, task: arm"."""
    return ", ".join(filter(None, [connection_phrase(status), status.game_detail]))


def game_lines(status: Status) -> list[str]:
    """What a console without a terminal says whenever it changes."""
    game = [f"Game {status.game}: {game_phrase(status)}"] if status.game else []
    return game + [f"Controls: {status.controls}"] * bool(status.controls)


def thresholds(status: Status) -> dict[str, float]:
    """Those that have an effect."""
    return {name: status.thresholds[name] for name in status.kind.thresholded(list(status.thresholds))}


def time_phrase(status: Status) -> str:
    left_s = status.progress.left_s
    return clock(status.elapsed_s) + ("" if left_s is None else f", {clock(left_s)} left")


def block_phrase(decision: np.void) -> str:
    """Why no command can leave; empty if one can."""
    return ", ".join(words for bit, words in _BLOCKS.items() if int(decision["blocked"]) & bit)


def gaps_phrase(status: Status) -> str:
    if not status.gaps:
        return "no gaps"
    lost = f", {status.missing_samples / status.layout.rate_hz:.2f} s lost" if status.missing_samples else ""
    return f"{counted(status.gaps, 'gap')}{lost}"


def is_overdue(status: Status) -> bool:
    """Whether the team's own decoder has left the last decision without probabilities."""
    return status.decision is not None and bool(is_late(np.asarray(status.decision)))


def delay_phrase(status: Status) -> str:
    if status.delay_s is None:
        return "no answer yet"
    if is_overdue(status):
        return f"NO ANSWER in time: the last is {status.delay_s:.1f} s old"
    return f"delay {1000 * status.delay_s:.0f} ms"


def disk_phrase(free_bytes: int) -> str:
    return (
        f"{free_bytes / 1e9:.1f} GB free" if free_bytes >= 10**9 else f"only {free_bytes / 1e6:.0f} MB free"
    )


def judge(status: Status) -> dict[str, str]:
    """A verdict for each electrode, from the newest samples; empty while there are none."""
    if not status.recent:
        return {}
    layout = status.layout
    checks = check_channels(np.concatenate(status.recent)[-round(LIVE_SPAN_S * layout.rate_hz) :], layout)
    return {check.name: check.quality for check in checks if check.kind in VOLTAGE_KINDS}


def faults_phrase(verdicts: dict[str, str], most: int = 6) -> str:
    """Such as "flat: C3; hum: Fz, Cz", naming at most `most` channels for each fault."""
    faults: dict[str, list[str]] = {}
    for name, verdict in verdicts.items():
        if verdict != "ok":
            faults.setdefault(verdict, []).append(name)
    return "; ".join(
        f"{verdict}: {', '.join(names[:most])}" + (f" +{len(names) - most}" if len(names) > most else "")
        for verdict, names in faults.items()
    )


def summary(status: Status) -> str:
    """The run in one line."""
    parts = [time_phrase(status) + ", paused" * status.paused]
    if status.cues:
        parts.append(counted(sum(status.cues.values()), "trial"))
    if status.decision is not None and is_hybrid(status):
        parts.append(f"mode {status.decision['mode']}")
    elif steers(status):
        x, y, button = steering(status)
        parts.append(f"x {x:+.2f}, y {y:+.2f}" + ", button pressed" * button)
    elif status.last_command:
        parts.append(f"last command {status.last_command[1]}")
    if status.game:
        parts.append(f"game {game_phrase(status)}")
    if status.external:
        parts.append(f"decoder: {delay_phrase(status)}")
    if status.silent_s > SILENT_AFTER_S:
        parts.append(f"no signal for {status.silent_s:.0f} s")
    else:
        parts.append(faults_phrase(judge(status)) or "signal ok")
    return " | ".join([*parts, gaps_phrase(status)])


def action_phrase(action: Action) -> str:
    match action.name:
        case "note":
            return f"note: {action.target}"
        case "threshold":
            return f"threshold of {action.target} to {action.value:.2f}"
        case "device":
            return f"the game gives the {action.target}" if action.target else "the game takes the device"
        case "mode":
            return f"mode {action.value:g}"
        case "quality":
            return f"quality of {action.target} to {action.value:g}%"
        case "noise":
            return f"noise on {action.target} {'on' if action.value else 'off'}"
        case "bad-trial":
            return "trial marked bad"
        case "freeze" | "unfreeze" | "reset":
            return f"{action.name} adaptation"
    return action.name
