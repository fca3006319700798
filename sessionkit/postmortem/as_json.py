"""A replay and its diagnosis as the keys of `replay --json`, which `sessionkit.replay` returns too."""

from dataclasses import asdict

from sessionkit.postmortem.batch import Failure, Result
from sessionkit.postmortem.diagnosis import Diagnosis
from sessionkit.postmortem.findings import ABSORBED, Finding
from sessionkit.postmortem.what_ifs import Performance
from sessionkit.running.tally import Figures
from sessionkit.running.verifying import Difference


def replay_json(result: Result | Failure) -> dict[str, object]:
    if isinstance(result, Failure):
        return {"path": str(result.path), "error": result.error}
    replay, figures, diagnosis = result.replay, result.replay.figures, result.diagnosis
    difference, heart_rate = replay.first_difference, diagnosis.heart_rate if diagnosis else None
    tried = diagnosis.what_ifs if diagnosis else ()
    return {
        "path": str(replay.path),
        "model": replay.model_path,
        "decoder": _decoder(result) if replay.external else None,
        "seen_by_model": replay.seen_by_model or None,
        "simulated": replay.about.simulated,
        "rehearsal": replay.about.rehearsal,
        "duration_s": replay.duration_s,
        "verified": replay.verified,
        "verified_until": replay.verified_until,
        "first_difference": _difference(difference, replay.rate_hz) if difference else None,
        "digest": figures.digest,
        "trials": [{key: value for key, value in vars(t).items() if value != ""} for t in figures.trials],
        **_shares(figures),
        "commands": [{"sample": sample, "class": name} for sample, name in figures.commands],
        **result.performance.outcome.figures,
        "findings": [_finding(finding) for finding in diagnosis.findings] if diagnosis else [],
        "heart_rate": heart_rate and [{"time_s": time_s, "bpm": bpm} for time_s, bpm in heart_rate],
        "no_heart_rate": (diagnosis.heart.why_not or None) if diagnosis else None,
        "verdict": _verdict(diagnosis) if diagnosis else None,
        "race": _race(diagnosis) if diagnosis else None,
        "what_ifs": [_what_if(each) for each in tried if not each.change],
        "other_what_ifs": [_what_if(each) | {"change": each.change} for each in tried if each.change],
        "set": list(result.settings),
    }


def _decoder(result: Result) -> dict[str, object]:
    replay = result.replay
    return {
        "name": replay.external,
        "proven": "everything after the probabilities" if replay.verified else None,
        "late_share": replay.figures.late_share,
        "rerun": replay.rerun and asdict(replay.rerun),
        "beside": [{"name": name, **_shares(figures)} for name, figures in result.beside],
    }


def _shares(figures: Figures) -> dict[str, object]:
    return {
        "accuracy": figures.accuracy,
        "control": figures.control.note() if figures.control else None,
        "class_share": figures.class_share,
        "blocked_share": figures.blocked_share,
    }


def _verdict(diagnosis: Diagnosis) -> dict[str, object]:
    verdict = diagnosis.verdict
    text = " ".join(filter(None, (verdict.headline, *diagnosis.advice)))
    return {
        "result": verdict.result,
        "much_blocked": bool(verdict.guard),
        "text": text,
        "notes": list(diagnosis.notes),
    }


def _race(diagnosis: Diagnosis) -> dict[str, object] | None:
    if not (diagnosis.performance and (figures := diagnosis.performance.counted)):
        return None
    start_s, *finish_s = diagnosis.timeline.bounds_s
    return {
        "start_s": start_s,
        "finish_s": finish_s[-1] if finish_s else None,
        **_shares(figures),
        "commands": len(figures.commands),
    }


def _difference(difference: Difference, rate_hz: float) -> dict[str, object]:
    sample, output = difference.sample, asdict(difference.output) if difference.output else {}
    return {
        "sample": sample,
        "time_s": None if sample is None else sample / rate_hz,
        **output,
        "text": difference.text,
    }


def _finding(finding: Finding) -> dict[str, object]:
    return {
        "kind": finding.kind,
        "onset_s": finding.onset_s,
        "channels": list(finding.channels),
        "text": finding.text,
        "absorbed": finding.rank == ABSORBED,
        "sure": finding.sure,
        "side": finding.side,
        "harm": finding.harm,
        "proven": finding.proven,
        **({"toward": finding.toward} if finding.kind == "shift" else {}),
    }


def _what_if(performance: Performance) -> dict[str, object]:
    right, sent = performance.commands
    return {
        "set": list(performance.settings),
        **_shares(performance.figures),
        "commands": sent,
        "commands_right": right,
    }
