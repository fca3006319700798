"""Record, train and replay motor-imagery BCI sessions, bit for bit.

The names in `__all__` are public and keep working. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sessionkit.version import __version__

if TYPE_CHECKING:
    from sessionkit.api import Decoder, epochs, load_model, read, record, replay, train
    from sessionkit.decoding.model import Model
    from sessionkit.entries import Gap, Marker
    from sessionkit.errors import SessionkitError
    from sessionkit.recording import Recording
    from sessionkit.storage.workspace import Workspace
    from sessionkit.training.estimator import CspLda

__all__ = [
    "CspLda",
    "Decoder",
    "Gap",
    "Marker",
    "Model",
    "Recording",
    "SessionkitError",
    "Workspace",
    "__version__",
    "epochs",
    "load_model",
    "read",
    "record",
    "replay",
    "train",
]

# Each is imported on first use, so that `import sessionkit` is instant.
_HOMES = {
    "CspLda": "training.estimator",
    "Gap": "entries",
    "Marker": "entries",
    "Model": "decoding.model",
    "Recording": "recording",
    "SessionkitError": "errors",
    "Workspace": "storage.workspace",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sessionkit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sessionkit.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
