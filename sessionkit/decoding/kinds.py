"""The kinds of model. A model's kind says how its trials are scored, and which protocols it can serve.

The decision rule is another matter: it says how the engine turns probabilities into commands, and only the
engine reads it. Each rule works for one kind, and a kind may have several rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ModelKind:
    description: str
    two_classes: bool = False
    """Whether it needs exactly two classes."""
    clicks: bool = False
    """Whether its first class is a brief event, to be answered by one click. If so, a trial is scored by whether
    a click left. Otherwise it is scored by the mean probabilities. `trials.scoring` has both rules."""
    thresholds_on: str = ""
    """The field of a decision that its thresholds apply to, if it has any."""

    def thresholded(self, classes: Sequence[str]) -> Sequence[str]:
        """The classes whose threshold has an effect."""
        return classes[: 1 if self.clicks else None] if self.thresholds_on else ()


DISCRETE = ModelKind("decoder of commands", thresholds_on="smoothed")
"""Each class is a sustained task that stands for a command, as in a race."""
CONTINUOUS = ModelKind("decoder of continuous control", two_classes=True)
"""Two sustained tasks push one value to the left and to the right."""
SWITCH = ModelKind("brain switch", two_classes=True, clicks=True, thresholds_on="control")
"""One brisk task clicks, and the other class is rest."""

KIND_OF_RULE = {"race": DISCRETE, "accumulation": DISCRETE, "basket": CONTINUOUS, "switch": SWITCH}
KIND_NAMES = {kind: name for name, kind in reversed(KIND_OF_RULE.items())}
"""A kind is named after its first rule."""
