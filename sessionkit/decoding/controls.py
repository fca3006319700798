"""Which class works which control of a game with two axes and a button."""

from collections.abc import Iterable

from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import DEVICES, DIRECTIONS, ControlSettings
from sessionkit.errors import warn


def controls_of(model: Model, device: str = "") -> ControlSettings:
    """The settings for one of the game's devices, with classes for the controls that the user left open.

    Stored runs replay through this, so the choice for given settings must never change.
    """
    own = model.pipeline.steering.of_device(device)
    named = {way: getattr(own, way) for way in DIRECTIONS if getattr(own, way)}
    free = [name for name in model.classes if name not in (*named.values(), *own.button)]
    if not {"left", "right"} <= named.keys():
        active = [name for name in free if name not in model.pipeline.decision.silent]
        # It takes two classes to steer, so a pilot with one task turns the other way by resting.
        spare = active if len(active) >= len({"left", "right"} - named.keys()) else free
        named = {way: way for way in DIRECTIONS if way in spare} | named
        others = [name for name in spare if name not in named.values()]
        for way in DIRECTIONS:
            is_kept_for_button = way == "back" and len(others) == 1 and not own.button
            if others and way not in named and not is_kept_for_button:
                named[way] = others.pop(0)
    spare = [name for name in free if name not in (*named.values(), *model.pipeline.decision.silent)]
    sides = [named[way] for way in ("left", "right") if way in named]
    button = own.button or tuple(spare[:1] or sides * (len(sides) == 2))
    return own.model_copy(update={**named, "button": button})


def controls_in_words(controls: ControlSettings) -> str:
    """Such as: hand turns left, feet turns right, sub presses the button."""
    deeds = dict(zip(DIRECTIONS, ("turns left", "turns right", "goes forward", "goes back"), strict=True))
    parts = [f"{getattr(controls, way)} {deed}" for way, deed in deeds.items() if getattr(controls, way)]
    if len(controls.button) == 1:
        parts.append(f"{controls.button[0]} presses the button")
    elif controls.button:
        parts.append(f"{' and '.join(controls.button)} press the button if held in turn")
    cruises = controls.cruise and not controls.forward
    return ", ".join(parts) + "." + " It moves forward by itself." * bool(cruises)


def warn_of_idle_steering(model: Model, keys: Iterable[str], has_devices: bool) -> None:
    """For the settings that the user gave for one run. `has_devices` is whether a game hands out devices in it."""
    for key in (key for key in keys if key.startswith("steering.") and key != "steering.enabled"):
        if not model.pipeline.steering.enabled:
            warn(f"{key} has no effect, since this run does not steer. Add --set steering.enabled=true")
        elif key.split(".")[1] in DEVICES and not has_devices:
            warn(f"{key} has no effect, since no game gives the pilot that device in this run.")
        elif key == "steering.cruise" and (forward := controls_of(model).forward) and not has_devices:
            warn(f"{key} has no effect, since {forward} goes forward.")
