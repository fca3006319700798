"""The basket game, as the table of paradigms knows it."""

import numpy as np

from sessionkit.decoding.kinds import CONTINUOUS
from sessionkit.decoding.model import Model
from sessionkit.labels import TRIAL_END
from sessionkit.paradigms.basket.game import BasketGame
from sessionkit.paradigms.basket.settings import BasketProtocol
from sessionkit.paradigms.basket.statistics import FALL, counted_balls
from sessionkit.protocols.paradigm import Outcome, Paradigm, Timeline
from sessionkit.protocols.scenario import Scenario
from sessionkit.recording import Recording


class Basket(Paradigm[BasketProtocol]):
    name = "basket"
    protocol = BasketProtocol
    model_kind = CONTINUOUS
    calibration = "basket-calibration"
    reports = {"basket": f"{__package__}.report"}

    def check(self, protocol: BasketProtocol) -> None:
        if len(protocol.classes) != 2:
            raise ValueError(
                f"the basket game takes two classes, not {', '.join(protocol.classes) or 'none'}"
            )

    def scenario(self, protocol: BasketProtocol, rate_hz: float, seed: int) -> Scenario:
        return BasketGame(protocol, rate_hz, seed)

    def outcome(self, run: Recording, model: Model, decisions: np.ndarray) -> Outcome | None:
        """The open-loop estimate for each shorter fall, and last the fall as it was played."""
        if model.kind != CONTINUOUS:
            return None
        balls = counted_balls(run, model, decisions)
        scores = [*balls.shorter, balls.score] if balls else []
        lines = [
            "Shorter falls, as an open-loop estimate (a pilot who sees a quicker ball acts differently). "
            "Unlike a right trial, a hit goes only by where the ball is at the end of the fall:"
        ]
        lines += [
            f"  {score.fall_s:4.1f} s: {score.hits:>2} of {score.played} hits, "
            f"{score.bits_per_min():4.1f} bit/min{' (as played)' * (score is scores[-1])}"
            for score in scores
        ]
        rows = [score.as_json() | {"open_loop": score is not scores[-1]} for score in scores]
        return Outcome(figures={"shorter_trials": rows}, lines=lines * (len(scores) > 1))

    def timeline(self, run: Recording) -> Timeline | None:
        return Timeline(routine=(FALL, TRIAL_END)) if any(m.label == FALL for m in run.markers) else None


PARADIGM = Basket()
