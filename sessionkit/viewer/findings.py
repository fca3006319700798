"""A run's post-mortem for the page. It runs in a process of its own, so that the page stays quick and small."""

import sys
import threading
from contextlib import suppress
from pathlib import Path
from subprocess import Popen
from typing import Any

import numpy as np

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.processes import give_way, receive, send, start_module


class FindingsJob:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._request, self._lock = (path, options), threading.Lock()
        self._process: Popen[bytes] | None = None
        self._answer: dict[str, Any] = {"state": "working"}
        self.drift: tuple[np.ndarray, np.ndarray] | None = None
        """Samples and distances, once they are known."""

    def answer(self) -> dict[str, Any]:
        """The first call starts the work. The `state` is working, done or failed."""
        with self._lock:
            if not self._process:
                self._process = start_module(__name__)
                threading.Thread(target=self._await, args=(self._process,), daemon=True).start()
        return self._answer

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    def _await(self, process: Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        answer = {"state": "failed", "text": "The post-mortem stopped. To see why: sessionkit replay RUN"}
        with suppress(OSError), process:
            send(process.stdin, self._request)
            answer = next(receive(process.stdout), answer)
        self.drift, self._answer = answer.pop("drift", None), answer  # type: ignore[assignment]


def _diagnosed(path: Path, options: ReadOptions) -> dict[str, Any]:
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.postmortem.batch import Job, run_job
    from sessionkit.postmortem.findings import ABSORBED

    (result,) = run_job(Job(PARADIGMS, path, options=options))
    diagnosis, rate_hz, drift = result.diagnosis, result.replay.rate_hz, None
    assert diagnosis
    if diagnosis.performance and (series := diagnosis.performance.drift):
        judged = np.isfinite(series.distances)
        drift = ((series.seconds.times_s[judged] + 1) * rate_hz).astype(np.int64), series.distances[judged]
    findings = [
        {
            "kind": each.kind,
            "first": round(each.onset_s * rate_hz),
            "end": round((each.end_s or result.replay.duration_s) * rate_hz),
            "channels": each.channels,
            "headline": each.headline,
            "text": each.text,
            "grave": each.rank < ABSORBED,
        }
        for each in diagnosis.findings
    ]
    verdict = (
        "NOT verified. To see where: sessionkit replay RUN"
        if result.replay.first_difference
        else result.replay.verdict
    )
    said = (diagnosis.verdict.headline, *diagnosis.advice, f"Replay: {verdict}")
    return {"state": "done", "text": " ".join(filter(None, said)), "findings": findings, "drift": drift}


if __name__ == "__main__":
    give_way()
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        send(pipe, _diagnosed(*next(receive(sys.stdin.buffer))))
    except SessionkitError as error:
        send(pipe, {"state": "failed", "text": str(error)})
