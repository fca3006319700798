"""From a protocol to the paradigm that runs it."""

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.paradigms.basket import BasketGame
from sessionkit.paradigms.cued import CuedTrials
from sessionkit.paradigms.external_race import ExternalRace
from sessionkit.paradigms.paradigm import Paradigm
from sessionkit.paradigms.protocol import Protocol
from sessionkit.paradigms.race import BuiltInRace
from sessionkit.paradigms.timed import Rest, TimeLimited


def make_paradigm(protocol: Protocol, rate_hz: float, seed: int, external_game: bool = False) -> Paradigm:
    """`protocol.classes` are the final ones: with a decoder, the model's, in its order."""
    paradigm = _unlimited(protocol, rate_hz, seed, external_game)
    return TimeLimited(paradigm, protocol.duration_s, rate_hz) if protocol.duration_s else paradigm


def _unlimited(protocol: Protocol, rate_hz: float, seed: int, external_game: bool) -> Paradigm:
    match protocol.paradigm:
        case "rest":
            return Rest(protocol.look)
        case "cued":
            return CuedTrials(protocol, rate_hz, seed)
        case "race":
            return (ExternalRace if external_game else BuiltInRace)(protocol, rate_hz, seed)
        case "basket":
            return BasketGame(protocol, rate_hz, seed)
        case "buttons":
            from sessionkit.paradigms.buttons import ButtonTest

            return ButtonTest(Pipeline().changed(protocol.decoder).fusion.screen_px, rate_hz)
    return Paradigm()
