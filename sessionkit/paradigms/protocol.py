"""A protocol's settings. The files in protocols/ give the shipped ones, and docs/protocols.md says what
each means. Recordings store every setting, so a changed default never alters an old run."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.settings import Settings

COMMANDS = (1, 2, 3)
SILENT = 0
MAX_CLASSES = 32


def _colour(text: str) -> str:
    if not (len(text) == 7 and text[0] == "#" and set(text[1:].lower()) <= set("0123456789abcdef")):
        raise ValueError("a colour is written #rrggbb, such as #00c8ff")
    return text


def _file_word(text: str) -> str:
    if not (0 < len(text) <= 60 and all(c.isalnum() or c in "-_" for c in text)):
        raise ValueError("it names files, so use up to 60 letters, digits, - and _")
    return text


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the smaller number comes first")
    return pair


Colour = Annotated[str, AfterValidator(_colour)]
FileWord = Annotated[str, AfterValidator(_file_word)]
Seconds = Annotated[float, Field(ge=0.1, le=600)]
Wait = Annotated[float, Field(ge=0, le=86_400)]
Before = Annotated[float, Field(ge=-600, le=0)]
Span = Annotated[tuple[Wait, Wait], AfterValidator(_rising)]
Port = Annotated[int, Field(ge=1, le=65_535)]


class TrialSettings(Settings):
    """The cued trial. Times are seconds from the cue."""

    cross_s: Before = -3.0
    beep: bool = True
    beep_s: Before = -1.0
    cue_s: Seconds = 1.25
    imagery_s: Seconds = 5.0
    brisk_s: Wait = 0.0
    pause_s: Span = (2.0, 3.0)
    bar: bool = False
    bar_s: Span = (1.0, 4.0)
    bar_window_s: Seconds = 1.0

    @model_validator(mode="after")
    def _beep_follows_cross(self) -> Self:
        if self.beep and self.beep_s < self.cross_s:
            raise ValueError("beep_s comes before cross_s, which starts the trial")
        return self


class LookSettings(Settings):
    cross_colour: Colour = "#ffffff"
    cue_colour: Colour = "#ffffff"
    game_colours: bool = True
    pad_colours: tuple[Colour, Colour, Colour, Colour] = ("#9aa0a6", "#00c8e6", "#e040c8", "#f5d020")
    end_colour: Colour = "#f0f0f0"
    colours: dict[str, Colour] = Field(default_factory=dict)
    symbols: dict[str, str] = Field(default_factory=lambda: {"left": "arrow-left", "right": "arrow-right"})
    prompts: dict[str, Literal["letter", "sum"]] = Field(default={"word": "letter", "sub": "sum"})
    letters: str = Field(default="ABCDEFGHKLMNOPRSTW", min_length=1)
    instruction: str = ""


class GameSettings(Settings):
    title: Literal["brainrunners", "braindriver"] = "brainrunners"
    player: int = Field(default=1, ge=1, le=4)
    commands: dict[str, Annotated[int, Field(ge=0, le=3)]] = Field(
        default_factory=lambda: {"hand": 1, "feet": 2, "sub": 3, "rest": SILENT}
    )
    trigger_port: Port = 6666
    quiet_s: Seconds = 60.0


class RaceSettings(Settings):
    """The track and its rules. A pad's times are the seconds that it takes to cross."""

    pads_per_class: int = Field(default=4, ge=1, le=100)
    wait_s: Wait = 5.0
    steer: bool = True
    task_s: Wait = 0.0
    opponents_s: tuple[Seconds, ...] = Field(default=(105.0, 130.0, 155.0), max_length=3)
    boost_s: Seconds = 2.0
    action_s: tuple[Seconds, Seconds] = (11.0, 19.0)
    silent_s: tuple[Seconds, Seconds] = (5.5, 19.0)
    start_s: tuple[Seconds, Seconds] = (5.0, 13.0)
    finish_s: tuple[Seconds, Seconds] = (3.0, 10.0)
    penalty_s: Seconds = 4.0
    limit_s: Wait = 240.0


class BasketSettings(Settings):
    ready_s: Seconds = 1.0
    fall_s: Seconds = 4.0
    result_s: Seconds = 1.0
    between_s: Span = (1.0, 2.0)
    show_ball: bool = True
    fall_step_s: Seconds = 0.5
    fall_range_s: Annotated[tuple[Seconds, Seconds], AfterValidator(_rising)] = (1.0, 5.0)
    shorten_from: float = Field(default=0.8, ge=0, le=1)
    lengthen_below: float = Field(default=0.65, ge=0, le=1)


class Protocol(Settings):
    name: FileWord = "custom"
    kind: FileWord = "free"
    paradigm: Literal["free", "rest", "cued", "race", "basket", "buttons"] = "free"
    calibrates: bool = False
    pipeline: str = ""
    model: Literal["none", "optional", "required"] = "optional"
    classes: tuple[str, ...] = Field(default=("hand", "feet", "sub", "rest"), max_length=MAX_CLASSES)
    pilot_classes: bool = True
    trials_per_class: int = Field(default=10, ge=1, le=1000)
    lead_in_s: Wait = 3.0
    lead_out_s: Wait = 2.0
    duration_s: Wait = 0.0
    gdf: bool = False
    publish: bool = False
    codes: dict[str, Annotated[int, Field(ge=1, le=65_535)]] = Field(default_factory=dict)
    decoder: dict[str, Any] = Field(default_factory=dict)
    sim: dict[str, Any] = Field(default_factory=dict)
    trial: TrialSettings = Field(default_factory=TrialSettings)
    look: LookSettings = Field(default_factory=LookSettings)
    game: GameSettings = Field(default_factory=GameSettings)
    race: RaceSettings = Field(default_factory=RaceSettings)
    basket: BasketSettings = Field(default_factory=BasketSettings)

    @field_validator("kind")
    @classmethod
    def _kind_has_one_spelling(cls, kind: str) -> str:
        return unicodedata.normalize("NFKC", kind).lower()

    @field_validator("classes")
    @classmethod
    def _classes_differ(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(classes)) < len(classes) or not all(name.strip() for name in classes):
            raise ValueError("each class needs a name of its own")
        return classes

    @field_validator("decoder")
    @classmethod
    def _decoder_takes(cls, table: dict[str, Any]) -> dict[str, Any]:
        flat = dict(_flattened(table))
        try:
            Pipeline().changed(flat)
        except SessionkitError as error:
            raise ValueError(str(error).removeprefix("--set: ").rstrip(".")) from None
        return flat

    @model_validator(mode="after")
    def _paradigm_has_what_it_needs(self) -> Self:
        if self.paradigm in ("cued", "race") and not self.classes:
            raise ValueError("classes is empty, so there is nothing to cue")
        if self.paradigm == "basket" and len(self.classes) != 2:
            raise ValueError(f"the basket game takes two classes, not {', '.join(self.classes) or 'none'}")
        return self

    def commands(self, classes: Sequence[str]) -> dict[str, int]:
        """The game's command for each class that sends one.

        Classes that `game.commands` does not name take the free commands in order; any left over are silent.
        """
        named = self.game.commands
        free = iter(n for n in COMMANDS if n not in {named.get(name) for name in classes})
        numbers = {name: named[name] if name in named else next(free, SILENT) for name in classes}
        return {name: number for name, number in numbers.items() if number != SILENT}

    def with_classes(self, classes: Sequence[str], silent: Sequence[str] = ()) -> Self:
        """A copy for a pilot's or a model's classes, of which those in `silent` send nothing."""
        table = self.model_dump()
        table["classes"] = tuple(classes)
        table["game"]["commands"] |= {name: SILENT for name in silent if name in classes}
        return self.checked(table, f"The protocol {self.name}")

    def colour(self, name: str) -> str:
        """A class's colour, as a cue and as a pad."""
        look = self.look
        usual = look.pad_colours[self.commands(self.classes).get(name, SILENT)]
        return look.colours.get(name, usual if look.game_colours else look.cue_colour)

    def symbol(self, name: str) -> str:
        return self.look.symbols.get(name, name)

    def marker(self, sample: int, label: str, cue: bool = False, duration: int = 0) -> Marker:
        """A marker of this protocol, with its code where `codes` gives one."""
        return Marker(sample, label, cue, str(self.codes.get(label, "")), duration)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
