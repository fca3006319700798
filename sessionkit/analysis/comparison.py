"""How little calibration does a pilot need? Ways of training, scored on the later runs of each session."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from joblib import Parallel, delayed

from sessionkit.decoding.model import Model, Start
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.rest import fit_rest, patched
from sessionkit.errors import SessionkitError, each_warning_once, warn
from sessionkit.recording import Recording
from sessionkit.running.feeding import decode
from sessionkit.running.tally import Tally
from sessionkit.storage.runs import read_run
from sessionkit.storage.workspace import Session
from sessionkit.training.choosing import are_alike, calibration_runs, choose_classes, load_day
from sessionkit.training.fitting import MIN_TRIALS, fit_model
from sessionkit.training.material import Day

_NEW_TRIALS = (0, 5, 10, 20, 30, 50)
_GOOD_ENOUGH = 0.03


@dataclass(frozen=True)
class Way:
    pipeline: str
    carry_over: bool
    rest_scaling: bool
    new_trials: int
    """For each class, from the start of the session."""


@dataclass(frozen=True)
class Score:
    way: Way
    right: int
    trials: int

    @property
    def accuracy(self) -> float:
        return self.right / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%."""
        from scipy.stats import binomtest

        low, high = binomtest(self.right, self.trials).proportion_ci(method="wilson")
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Turn:
    """One session: what it may train on, and the later runs that it is scored on."""

    day: Day
    earlier: Day | None
    tests: dict[str, Recording]


@dataclass(frozen=True)
class Comparison:
    scores: list[Score]
    classes: tuple[str, ...]
    tested_on: dict[str, list[str]]
    """Run names by session."""
    simulated: bool

    @property
    def best(self) -> Score:
        return max(self.scores, key=lambda score: (score.accuracy, -score.way.new_trials))

    @property
    def least(self) -> Score:
        """Of the ways within three points of the best, the one with the fewest new trials."""
        near = [score for score in self.scores if score.accuracy >= self.best.accuracy - _GOOD_ENOUGH]
        return min(near, key=lambda score: (score.way.new_trials, -score.accuracy))


def compare(
    sessions: Sequence[Session],
    pipelines: Sequence[Pipeline],
    asked: Sequence[str],
    pilots_own: Sequence[str],
    most_sessions: int,
    progress: Callable[[int, int], None],
) -> Comparison:
    """`sessions` are oldest first. Every way is scored on the same trials, which come after all it learned."""
    with each_warning_once():
        turns = _turns(sessions, pipelines[0], most_sessions)
        classes = choose_classes(turns[-1].day, asked, pilots_own, pipelines[0])
        available = min(_count(turn.day, name) for turn in turns for name in classes)
        counts = sorted({count for count in (*_NEW_TRIALS, available) if count <= available})
        carries = (True, False) if turns[0].earlier else (False,)
        jobs = [
            (Way(pipeline.name, carry, scaling, count), pipeline)
            for pipeline, carry, scaling, count in product(pipelines, carries, (True, False), counts)
            if carry or count >= MIN_TRIALS
        ]
        if not jobs:
            raise SessionkitError(
                f"With its last run set aside for scoring, a session has under {MIN_TRIALS} trials a class. "
                "Record another calibration run, or choose other --classes."
            )
        # Re-centring undoes any scaling of a channel, so there the two settings are one model.
        distinct = [job for job in jobs if not (job[1].adaptation.recentre and job[0].rest_scaling)]
        work = Parallel(n_jobs=-1, prefer="threads", return_as="generator")
        found = {}
        for (way, _), score in zip(
            distinct, work(delayed(_score)(*job, turns, classes) for job in distinct), strict=True
        ):
            found[way] = score
            progress(len(found), len(distinct))
    paired = [(way, found[way if way in found else replace(way, rest_scaling=False)]) for way, _ in jobs]
    scores = [replace(score, way=way) for way, score in paired if score]
    if not scores:
        raise SessionkitError(
            "No way of training worked with each session's last run set aside. The warnings say why."
        )
    simulated = any(test.about.simulated for turn in turns for test in turn.tests.values())
    return Comparison(scores, classes, {turn.day.name: list(turn.tests) for turn in turns}, simulated)


def _turns(sessions: Sequence[Session], pipeline: Pipeline, most: int) -> list[Turn]:
    """The newest sessions that follow another. Failing those, one session alone, without carry-over."""
    listed = [
        (session, runs, calibration_runs(runs, pipeline)) for session in sessions for runs in [session.runs()]
    ]
    listed = [each for each in listed if each[2]]
    listed = [each for each in listed if are_alike(each[2][-1], listed[-1][2][-1])]
    turns: list[Turn] = []
    for index, (session, runs, chosen) in reversed(list(enumerate(listed))):
        if len(turns) == most or (turns and not index):
            break
        split = len(chosen) - max(1, len(chosen) // 3)
        if not split:
            continue
        before = runs[: runs.index(chosen[split])]
        later = [run for run in runs[len(before) :] if run in chosen or (run.kind == "feedback" and run.cues)]
        earlier = None
        if index:
            other, its_runs, its_chosen = listed[index - 1]
            earlier = load_day(other, its_chosen, its_runs, carried=True)
        tests = {run.path.stem: read_run(run.path) for run in later}
        turns.insert(0, Turn(load_day(session, chosen[:split], before), earlier, tests))
    if not turns:
        raise SessionkitError(
            "Comparing needs a session with two calibration runs or more: the last is kept for scoring. "
            "Record another: sessionkit record calibration"
        )
    return turns


def _count(day: Day, name: str) -> int:
    return sum(marker.label == name for run in day.runs.values() for marker in run.markers)


def _score(way: Way, pipeline: Pipeline, turns: Sequence[Turn], classes: tuple[str, ...]) -> Score | None:
    pipeline = pipeline.changed({"rest_scaling": way.rest_scaling, "guard.enabled": False})
    right = []
    try:
        for turn in turns:
            days = [replace(turn.day, limit=way.new_trials)]
            if way.carry_over and turn.earlier:
                days.insert(0, replace(turn.earlier, limit=pipeline.training.carried_trials))
            model = fit_model(days, classes, pipeline, assess=False)
            right += _predictions(model, turn)
    except SessionkitError as error:
        warn(f"Some ways are left out. {error}")
        return None
    return Score(way, sum(right), len(right)) if right else None


def _predictions(model: Model, turn: Turn) -> list[bool]:
    """As the runs would have gone live: from the session's rest, adapting from one to the next."""
    rest, own = model.start.rest, turn.day.rest
    if own and model.pipeline.signal.rest_scaling:
        rest = patched(fit_rest(model.front, model.pipeline, own.layout, own.samples), rest)[0]
    right, adaptation = [], model.start.adaptation
    for test in turn.tests.values():
        decoded = decode(test, model, Start(rest, adaptation))
        adaptation = decoded.adaptation or adaptation
        tally = Tally(model.classes, test.events, test.rate)
        tally.add(decoded.decisions)
        right += [t["predicted"] == t["label"] for t in tally.figures()["trials"] if t["predicted"]]
    return right
