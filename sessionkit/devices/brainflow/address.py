"""What `brainflow:BOARD?NAME=VALUE&…` means."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from sessionkit.errors import SessionkitError, needs_extra, suggestion

PLAYBACK, STREAMING, SYNTHETIC = "playback_file", "streaming", "synthetic"
_EXAMPLE = "brainflow:cyton?serial_port=COM3"
_IP_PROTOCOLS = {"udp": "1", "tcp": "2"}
_LONGEST_VALUE = 1000
"""BrainFlow copies some into buffers of a fixed size."""


@dataclass(frozen=True)
class BoardAddress:
    board: str
    master: str
    """The board that made the samples. It is `board`, unless that only plays or passes on another's."""
    parameters: Mapping[str, Any]
    """Fields of `BrainFlowInputParams`."""

    @property
    def name(self) -> str:
        return f"brainflow:{self.board}"


@cache
def library() -> Any:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        if isinstance(error, ImportError) and (error.name or "").partition(".")[0] == "brainflow":
            raise needs_extra("--source brainflow", "BrainFlow", "brainflow") from None
        raise SessionkitError(
            f"BrainFlow is installed, but does not load ({error}). Try: pip install --upgrade brainflow"
        ) from None
    return board_shim


def board_ids() -> dict[str, int]:
    """BrainFlow's number for each board, by its name in lower case and without `_board`."""
    boards = library().BoardIds
    return {
        each.name.casefold().replace("_board", ""): each.value for each in boards if each != boards.NO_BOARD
    }


def check_address(text: str) -> None:
    """Without BrainFlow it passes, so that a saved source does not stop `train` on another computer."""
    try:
        library()
    except SessionkitError:
        return
    parse_address(text)


def parse_address(text: str) -> BoardAddress:
    """From what follows `brainflow:`. Nothing is unquoted, so that a path stays as it was typed."""
    word, _, query = text.partition("?")
    board, given = _board(word), _pairs(query)
    master = _board(given.pop("master_board")) if "master_board" in given else ""
    parameters = {key: _value(key, value) for key, value in given.items()}
    if board not in (PLAYBACK, STREAMING):
        return BoardAddress(board, board, parameters)
    if master in ("", PLAYBACK, STREAMING):
        raise SessionkitError(
            f"brainflow:{board} must know which board made the samples. Add it, such as master_board=cyton, "
            "and put the source in quotes because of the & between parameters."
        )
    return BoardAddress(board, master, parameters | {"master_board": board_ids()[master]})


def _board(word: str) -> str:
    def bare(name: str) -> str:
        return re.sub(r"board|[ _-]", "", name.casefold())

    ids = board_ids()
    for name, number in ids.items():
        if word.strip() == str(number) or bare(word) in (bare(name), bare(name.removesuffix("_file"))):
            return name
    if not word.strip():
        raise SessionkitError(f"Name one of BrainFlow's boards, as in {_EXAMPLE} or brainflow:synthetic.")
    if "=" in word:
        raise SessionkitError(f"Put a ? between the board and its parameters, as in {_EXAMPLE}.")
    near = suggestion(word.casefold().removesuffix("_board"), ids)
    raise SessionkitError(f"BrainFlow has no board {word!r}.{near} Its boards are: {', '.join(sorted(ids))}.")


def _pairs(query: str) -> dict[str, str]:
    known, pairs = vars(library().BrainFlowInputParams()), {}
    # An & that no name follows is part of a path.
    for item in filter(None, re.split(r"&(?=[\w-]+=|$)", query)):
        word, _, value = item.partition("=")
        key = word.strip().casefold().replace("-", "_")
        if key not in known:
            raise SessionkitError(
                f"BrainFlow has no parameter {word!r}.{suggestion(key, known)} Write them as in {_EXAMPLE}. "
                f"They are: {', '.join(known)}."
            )
        if key in pairs or not value:
            raise SessionkitError(f"Give BrainFlow's parameter {key} exactly one value, as in {_EXAMPLE}.")
        if len(value.encode(errors="replace")) > _LONGEST_VALUE or not value.isprintable():
            raise SessionkitError(
                f"BrainFlow's parameter {key} takes up to {_LONGEST_VALUE} plain characters."
            )
        pairs[key] = value
    return pairs


def _value(key: str, text: str) -> str | int:
    if isinstance(getattr(library().BrainFlowInputParams(), key), str):
        return os.path.expanduser(text) if key == "file" else text  # noqa: PTH111
    number = _IP_PROTOCOLS.get(text.casefold(), text) if key == "ip_protocol" else text
    if not (number.isdecimal() and int(number) <= 0xFFFF):
        wanted = "udp or tcp" if key == "ip_protocol" else "a whole number from 0 to 65535"
        raise SessionkitError(f"BrainFlow's parameter {key} takes {wanted}, not {text!r}.")
    return int(number)
