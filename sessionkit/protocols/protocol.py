"""The settings that all protocols share. docs/protocols.md says what each means.

A paradigm adds a table of its own by subclassing `Protocol`. Recordings store every setting.
"""

import unicodedata
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.recording import About
from sessionkit.settings import Settings, rising
from sessionkit.text_files import flattened

COMMANDS = (1, 2, 3)
SILENT = 0
_MAX_CLASSES = 32


def _colour(text: str) -> str:
    if not (len(text) == 7 and text[0] == "#" and set(text[1:].lower()) <= set("0123456789abcdef")):
        raise ValueError("a colour is written #rrggbb, such as #00c8ff")
    return text


def _file_word(text: str) -> str:
    if not (0 < len(text) <= 60 and all(c.isalnum() or c in "-_" for c in text)):
        raise ValueError("it names files, so use up to 60 letters, digits, - and _")
    return text


Colour = Annotated[str, AfterValidator(_colour)]
FileWord = Annotated[str, AfterValidator(_file_word)]
Duration = Annotated[float, Field(ge=0.1, le=600)]
Wait = Annotated[float, Field(ge=0, le=86_400)]
Span = Annotated[tuple[Wait, Wait], rising(0)]
Port = Annotated[int, Field(ge=1, le=65_535)]


class WordSettings(Settings):
    """What the pilot's screen says between the cues."""

    ready: str = "Get ready"
    waiting: str = "The run starts at a key"
    paused: str = "Paused"
    done: str = "Done"
    no_signal: str = "No signal"
    no_signal_detail: str = "Relax. The run goes on when the signal is back."


class LookSettings(Settings):
    cross_colour: Colour = "#ffffff"
    cue_colour: Colour = "#ffffff"
    game_colours: bool = True
    gauges: bool = False
    pad_colours: tuple[Colour, Colour, Colour, Colour] = ("#9aa0a6", "#00c8e6", "#e040c8", "#f5d020")
    end_colour: Colour = "#f0f0f0"
    colours: dict[str, Colour] = Field(default_factory=dict)
    symbols: dict[str, str] = Field(default_factory=lambda: {"left": "arrow-left", "right": "arrow-right"})
    prompts: dict[str, Literal["letter", "sum"]] = Field(default={"word": "letter", "sub": "sum"})
    letters: str = Field(default="ABCDEFGHKLMNOPRSTW", min_length=1)
    instruction: str = ""
    tasks: dict[str, str] = Field(default_factory=dict)
    words: WordSettings = Field(default_factory=WordSettings)


class GameSettings(Settings):
    title: Literal["brainrunners", "braindriver"] = "brainrunners"
    player: int = Field(default=1, ge=1, le=4)
    commands: dict[str, Annotated[int, Field(ge=0, le=3)]] = Field(
        default_factory=lambda: {"hand": 1, "feet": 2, "sub": 3, "rest": SILENT}
    )
    trigger_port: Port = 6666
    quiet_s: Duration = 60.0
    repeats: int = Field(default=1, ge=1, le=10)
    neutral: int = Field(default=128, ge=127, le=128)
    peaks_name: str = Field(default="sessionkit", min_length=1)
    peaks_commands: dict[str, str] = Field(default_factory=dict)
    peaks_repeats: int = Field(default=3, ge=1, le=30)


class Protocol(Settings):
    name: FileWord = "custom"
    kind: FileWord = "free"
    paradigm: str = "free"
    calibrates: bool = False
    pipeline: str = ""
    model: Literal["none", "optional", "required"] = "optional"
    last_model_serves: bool = False
    classes: tuple[str, ...] = Field(default=("hand", "feet", "sub", "rest"), max_length=_MAX_CLASSES)
    pilot_classes: bool = True
    trials_per_class: int = Field(default=10, ge=1, le=1000)
    lead_in_s: Wait = 3.0
    lead_out_s: Wait = 2.0
    duration_s: Wait = 0.0
    gdf: bool = False
    publish: bool = False
    codes: dict[str, Annotated[int, Field(ge=1, le=65_535)]] = Field(default_factory=dict)
    decoder: dict[str, object] = Field(default_factory=dict)
    sim: dict[str, object] = Field(default_factory=dict)
    look: LookSettings = Field(default_factory=LookSettings)
    game: GameSettings = Field(default_factory=GameSettings)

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
    def _decoder_takes(cls, table: dict[str, object]) -> dict[str, object]:
        """Its keys are stored in full, so that no later setting can change what they mean."""
        flat = {Pipeline.full_key(key) or key: value for key, value in flattened(table)}
        try:
            Pipeline().changed(flat)
        except SessionkitError as error:
            raise ValueError(str(error).removeprefix("--set: ").rstrip(".")) from None
        return flat

    @classmethod
    def of_run(cls, about: About) -> Self:
        """The protocol that a run stored, without the tables of paradigms that this class does not know."""
        known = {key: value for key, value in about.protocol.items() if key in cls.model_fields}
        return cls.checked(known, "The run's protocol")

    def commands(self, classes: Sequence[str]) -> dict[str, int]:
        """The game's command for each class that sends one.

        Classes that `game.commands` does not name take the free commands in order; any left over are silent.
        """
        named = self.game.commands
        free = iter(n for n in COMMANDS if n not in {named.get(name) for name in classes})
        numbers = {name: named[name] if name in named else next(free, SILENT) for name in classes}
        return {name: number for name, number in numbers.items() if number != SILENT}

    def class_of(self, number: int) -> str:
        """The first class that has this command of the game, or `SILENT`. It is empty if no class has."""
        commands = self.commands(self.classes)
        return next((name for name in self.classes if commands.get(name, SILENT) == number), "")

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
