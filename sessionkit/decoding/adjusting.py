"""Changing a trained model's settings, for a run or a what-if."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sessionkit.channels import find_channels
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import ExternalDecoder, Model
from sessionkit.decoding.pipeline import DEVICES, DIRECTIONS, Pipeline
from sessionkit.errors import SessionkitError, warn

_FREE_TABLES = ("adaptation", "decision", "steering", "guard", "fusion")
_FREE_SIGNAL = ("drop", "window_s", "decisions_per_s", "max_step_uv")
_TRAINED = ("ar_order", "blink_channel", "blink_band_hz")
_EXTERNAL_PER_S = 16


def adjusted(model: Model, changes: Mapping[str, object]) -> Model:
    """`model` with settings changed as by `--set`. Those that training has built in are refused."""
    if not changes:
        return model
    pipeline = model.pipeline.changed(for_each_class(changes, model.classes))
    for key in changes:
        other_kind = pipeline.kind != model.kind and Pipeline.full_key(key) == "decision.rule"
        if other_kind or is_built_in(key) or (model.external and _is_fitted_to(model.external, key)):
            raise SessionkitError(
                f"{key} is built into a trained model. Change it with: sessionkit train --set {key}=…"
            )
    check_settings(pipeline, model.classes)
    if pipeline.decision.rule != model.pipeline.decision.rule:
        pipeline = _under_other_rule(model, pipeline.decision.rule, for_each_class(changes, model.classes))
    if model.external:
        check_external(pipeline, model.external.name)
    signals = model.preprocessing.signals
    drop = [name for name in pipeline.signal.drop if name not in model.pipeline.signal.drop]
    found = find_channels(drop, signals)
    if None in found:
        raise SessionkitError(
            f"The model does not decode {drop[found.index(None)]!r}. It has: {', '.join(signals)}."
        )
    if len(set(found)) >= len(signals):
        raise SessionkitError("drop would leave no channel to decode. Drop fewer.")
    return replace(model, pipeline=pipeline)


def thresholds_for(model: Model, rule: str) -> dict[str, float]:
    """The model's own under its own rule, and else those that training proposed for `rule`, if it did."""
    proposed = model.provenance.get("proposed_thresholds", {}).get(rule)
    return model.thresholds if rule == model.pipeline.decision.rule or not proposed else proposed


def _under_other_rule(model: Model, rule: str, changes: Mapping[str, object]) -> Pipeline:
    own, thresholds = model.pipeline.decision.rule, thresholds_for(model, rule)
    pipeline = model.pipeline.changed({"decision.threshold": thresholds}).changed(changes)
    remedy = f"For some that suit {rule}: sessionkit tune --rule {rule}"
    if pipeline.decision.threshold == model.thresholds:
        warn(f"The model's thresholds were made for the rule {own}. {remedy}")
    elif "tuned" in model.provenance and pipeline.decision.threshold == thresholds:
        warn(
            f"These settings choose the rule {rule}, so the thresholds tuned for {own} are not used. {remedy}"
        )
    elif "decision.rule" not in map(Pipeline.full_key, changes):
        warn(
            f"These settings belong to the rule {rule}, so that is used in place of {own}, with its own thresholds."
        )
    if pipeline.steering.enabled and "decision.smoothing_s" in map(Pipeline.full_key, changes):
        warn("smoothing_s is the decision rule's. For that of the axes, give steering.smoothing_s.")
    return pipeline


def is_built_in(key: str) -> bool:
    table, name = f"{Pipeline.full_key(key)}.".split(".")[:2]
    return name in _TRAINED or not (table in _FREE_TABLES or name in _FREE_SIGNAL)


def _is_fitted_to(external: ExternalDecoder, key: str) -> bool:
    return bool(external.fitted_hash) and Pipeline.full_key(key) == "signal.window_s"


def for_external(pipeline: Pipeline, name: str) -> Pipeline:
    """`pipeline` as it serves the team's own decoder `name`, which gets one band of plain signals."""
    signal, edges = pipeline.signal, [edge for band in pipeline.signal.bands_hz for edge in band]
    changed = pipeline.changed(
        {
            "signal.bands_hz": [[min(edges), max(edges)]],
            "signal.rest_scaling": False,
            "signal.decisions_per_s": signal.decisions_per_s or _EXTERNAL_PER_S,
            "adaptation.recentre": False,
            "training.calibrate": False,
        }
    )
    if len(signal.bands_hz) > 1 or signal.rest_scaling or pipeline.adaptation.recentre:
        warn(
            f"{name} gets one band, from {min(edges):g} to {max(edges):g} Hz, in µV. The pipeline's single bands, "
            "its scaling and its re-centring are for sessionkit's own decoder."
        )
    check_external(changed.changed({"signal.drop": []}), name)
    return changed


def check_external(pipeline: Pipeline, name: str) -> None:
    """Refuse the settings that work on our own features, which a team's own decoder does not have."""
    ours = {
        "re-centre (adaptation.recentre)": pipeline.adaptation.recentre,
        "learn during a run (adaptation.learn)": pipeline.adaptation.learn,
        "do without a channel once it is trained (signal.drop)": pipeline.signal.drop,
        "be a brain switch": pipeline.kind.clicks or pipeline.training.method == "search",
    }
    if asked := next((what for what, so in ours.items() if so), None):
        raise SessionkitError(
            f"Only sessionkit's own decoders can {asked}, and this one is {name}. "
            "Choose other settings or another protocol, or use a model that was trained without --decoder."
        )


def adjustable(changes: Mapping[str, object], model: Model) -> dict[str, object]:
    """Those of a pilot's saved settings that this model can take. It warns of one that it might have, but cannot."""
    fitting = {}
    for key, value in changes.items():
        if not is_built_in(key):
            try:
                adjusted(model, {key: value})
                fitting[key] = value
            except SessionkitError as error:
                warn(f"The saved setting {key} does not fit this model, and is not used. {error}")
    return fitting


def on_top(lower: Mapping[str, object], upper: Mapping[str, object]) -> dict[str, object]:
    """Both tables of pipeline settings. One for all classes in `upper` also beats those for one in `lower`."""
    beaten = tuple(f"{Pipeline.full_key(key)}." for key in upper)
    return {key: v for key, v in lower.items() if not f"{Pipeline.full_key(key)}.".startswith(beaten)} | dict(
        upper
    )


def for_each_class(changes: Mapping[str, object], classes: tuple[str, ...]) -> dict[str, object]:
    """`threshold=0.6` means every class's, where `threshold.feet=0.6` means one."""
    spread: dict[str, object] = {}
    for key, value in changes.items():
        whole = Pipeline.full_key(key) in ("decision.threshold", "decision.gain")
        if whole and not (isinstance(value, dict) or str(value).startswith("{")):
            spread = {key: dict.fromkeys(classes, value)} | spread
        else:
            spread[key] = value
    return spread


def check_settings(pipeline: Pipeline, classes: tuple[str, ...]) -> None:
    """Refuse settings that do not suit these classes."""
    decision, kind = pipeline.decision, pipeline.kind
    # The shipped pipelines keep `rest` silent, whether or not it is a class.
    for name in (
        *decision.threshold,
        *decision.gain,
        *(set(decision.silent) - {"rest"}),
        *_steering(pipeline),
    ):
        if name not in classes:
            raise SessionkitError(f"There is no class {name!r}. The classes are: {', '.join(classes)}.")
    if kind.thresholds_on == "smoothed" and not all(0 <= value <= 1 for value in decision.threshold.values()):
        raise SessionkitError("A threshold is a probability: give a number from 0 to 1.")
    if kind.two_classes and len(classes) != 2:
        raise SessionkitError(
            f"A {kind.description} needs two classes, not {len(classes)} ({', '.join(classes)}). Choose with --classes."
        )
    if pipeline.adaptation.learn and kind != DISCRETE:
        raise SessionkitError(
            f"A {kind.description} cannot learn during a run (adaptation.learn). Use a race model."
        )
    _check_more_commands(pipeline, classes)
    if pipeline.fusion.fuse and not kind.clicks:
        raise SessionkitError(
            "The hybrid pointer needs a brain switch. Record switch-calibration, then run: sessionkit train"
        )


def _steering(pipeline: Pipeline) -> Iterator[str]:
    """The classes that are named for a control."""
    for device in ("", *DEVICES):
        controls = pipeline.steering.of_device(device)
        ways = [name for way in DIRECTIONS if (name := getattr(controls, way))]
        if len(set(ways)) < len(ways) or len(set(controls.button)) < len(controls.button):
            raise SessionkitError(
                f"steering{f'.{device}' * bool(device)} names a class twice. Give each direction a class of its own, "
                "and the button one class or two different ones."
            )
        yield from (*ways, *controls.button)


def _check_more_commands(pipeline: Pipeline, classes: tuple[str, ...]) -> None:
    decision, senders = pipeline.decision, pipeline.senders(classes)
    have = f"this model has {len(senders)}" + f" ({', '.join(senders)})" * bool(senders)
    if decision.pair and len(senders) < 2:
        raise SessionkitError(
            f"decision.pair needs two classes that send a command, and {have}. With one, use decision.cycle."
        )
    if decision.cycle and len(senders) != 1:
        raise SessionkitError(
            f"decision.cycle needs exactly one class that sends a command, and {have}. "
            "Silence the others with decision.silent, or use decision.pair."
        )
    if decision.pair and decision.pair_s <= decision.refractory_s:
        raise SessionkitError(
            f"No second command can leave within decision.pair_s ({decision.pair_s:g} s), since refractory_s is "
            f"{decision.refractory_s:g} s. Make pair_s the longer one."
        )
    names = [*classes, *decision.cycle, *[decision.pair] * bool(decision.pair)]
    if len(set(names)) < len(names) or not all(name.strip() for name in names):
        raise SessionkitError(
            "Each command of decision.pair and decision.cycle needs a name of its own, which is not that of a class "
            f"({', '.join(classes)})."
        )
