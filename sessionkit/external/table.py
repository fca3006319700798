"""Which kind of decoder `--decoder` names."""

import os

from sessionkit.errors import SessionkitError
from sessionkit.external.code import DecoderCode


def decoder_code(decoder: str | os.PathLike[str]) -> DecoderCode:
    text = os.fspath(decoder).strip() if isinstance(decoder, str | os.PathLike) else ""
    place, _, function = text.rpartition(":")
    if text.startswith("lsl:"):
        from sessionkit.external.stream import StreamCode

        return StreamCode(text)
    if text.casefold().endswith(".onnx"):
        from sessionkit.external.network import OnnxCode

        return OnnxCode(text)
    is_module = all(part.isidentifier() for part in place.split("."))
    if function.isidentifier() and (is_module or place.casefold().endswith(".py")):
        from sessionkit.external.estimator import EstimatorCode

        return EstimatorCode(text)
    hint = f" Add the function that returns the estimator, as in {text}:make" * text.casefold().endswith(
        ".py"
    )
    raise SessionkitError(
        f"--decoder takes FILE.py:FUNCTION, MODULE:FUNCTION, NET.onnx or lsl:NAME, not {text or decoder!r}.{hint}"
    )
