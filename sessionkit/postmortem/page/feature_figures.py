"""The features of calibration and of the runs as clouds: by t-SNE, and along the classifier's axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.adaptation.drift import trailing_means
from sessionkit.decoding.model import Model
from sessionkit.postmortem.diagnosis import Diagnosis
from sessionkit.postmortem.findings import ABSORBED
from sessionkit.reports.colours import BLUE, GREEN, INK, class_colours
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure
from sessionkit.times import clock

_POINT_S = 3
_MOST_POINTS = 160


@dataclass(frozen=True, eq=False)
class _Cloud:
    name: str
    points: np.ndarray
    colour: str
    marker: str


@styled()
def clouds_figure(diagnoses: Sequence[Diagnosis], names: Sequence[str], index: int) -> Figure:
    """Of run `index`, and of the others that its model decoded."""
    focus = diagnoses[index]
    model = focus.model
    assert model is not None
    clouds = [cloud for cloud in (*_calibration(model), *_runs(diagnoses, names, index)) if len(cloud.points)]
    points = np.concatenate([cloud.points for cloud in clouds]).astype(np.float64)
    toward = next((finding.toward for finding in focus.findings if finding.toward), model.classes[0])
    linear, axis_names = _linear_view(points, model, toward)
    canvas, (left, right) = subplots(3.9, 1, 2)
    bounds = np.cumsum([len(cloud.points) for cloud in clouds])[:-1]
    for axes, places in ((left, _embedded(points)), (right, linear)):
        for cloud, own in zip(clouds, np.split(places, bounds), strict=True):
            alpha = 0.55 if cloud.marker == "o" else 0.9
            axes.plot(
                *own.T,
                cloud.marker,
                color=cloud.colour,
                markersize=3.6,
                alpha=alpha,
                mew=0.8 * (cloud.marker != "o"),
            )
    left.set(title="t-SNE", xticks=[], yticks=[])
    right.set(title="Along the classifier's axes", xlabel=axis_names[0], ylabel=axis_names[1])
    right.axvline(0, color=INK, linewidth=0.5)
    canvas.legend(
        left.lines, [cloud.name for cloud in clouds], loc="outside lower center", ncols=4, markerscale=1.6
    )
    return captioned(
        canvas,
        f"The {points.shape[1]} features as the decoder saw them; a point is a calibration trial, or "
        f"{_POINT_S} s of a run. t-SNE shows which points are neighbours, but its distances mean little. On "
        "the right they do: a cloud that moves sideways has a bias, and one that shrinks has lost its "
        "separation. The model was fitted to the calibration trials, so they lie further apart than new "
        "ones would.",
    )


def _calibration(model: Model) -> Iterator[_Cloud]:
    features, labels = model.summary["features"], model.summary["labels"]
    for index, (name, colour) in enumerate(class_colours(model.classes).items()):
        yield _Cloud(f"{label(name)}, calibration", features[labels == index], colour, "o")


def _runs(diagnoses: Sequence[Diagnosis], names: Sequence[str], index: int) -> Iterator[_Cloud]:
    focus, name = diagnoses[index], label(names[index])
    others = [
        (names[number], _points(each)[1])
        for number, each in enumerate(diagnoses)
        if number != index and _comparable(each, focus)
    ]
    if others:
        together = label(others[0][0]) if len(others) == 1 else f"the {len(others)} other runs"
        yield _Cloud(together, _thinned(np.concatenate([points for _, points in others])), GREEN, "+")
    times_s, points = _points(focus)
    first = next((finding for finding in focus.findings if finding.rank <= ABSORBED), None)
    if first and first.onset_s:
        yield _Cloud(
            f"{name}, before {clock(first.onset_s)}", _thinned(points[times_s < first.onset_s]), BLUE, "x"
        )
        yield _Cloud(
            f"{name}, from {clock(first.onset_s)}", _thinned(points[times_s >= first.onset_s]), INK, "x"
        )
    else:
        yield _Cloud(name, _thinned(points), INK if first else BLUE, "x")


def _comparable(one: Diagnosis, other: Diagnosis) -> bool:
    decoded = bool(one.performance and one.performance.drift)
    return bool(decoded and one.model and other.model and one.model.identity == other.model.identity)


def _points(diagnosis: Diagnosis) -> tuple[np.ndarray, np.ndarray]:
    assert diagnosis.performance and diagnosis.performance.drift
    seconds, last_of_each = diagnosis.performance.drift.seconds, slice(_POINT_S - 1, None, _POINT_S)
    return seconds.times_s[last_of_each], trailing_means(seconds.features, _POINT_S)[last_of_each]


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[:: 1 + len(points) // _MOST_POINTS]


def _embedded(points: np.ndarray) -> np.ndarray:
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    scaled = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-9)
    tsne = TSNE(perplexity=min(30, (len(points) - 1) / 3), max_iter=500, init="random", random_state=0)
    # So few points gain nothing from threads, which stall each other on a busy computer.
    with threadpool_limits(1):
        return tsne.fit_transform(scaled)


def _linear_view(points: np.ndarray, model: Model, toward: str) -> tuple[np.ndarray, tuple[str, str]]:
    """Sideways, `toward` against the other classes. Upward, the two of those that differ most."""
    scores, index = points @ model.weights + model.bias, model.classes.index(toward)
    rest = [other for other in range(len(model.classes)) if other != index]
    sideways, name = scores[:, index] - scores[:, rest].mean(axis=1), f"toward {label(toward)} (log odds) →"
    if len(rest) > 1:
        spreads = (scores[:, rest, None] - scores[:, None, rest]).std(axis=0)
        up, down = (rest[each] for each in np.unravel_index(spreads.argmax(), spreads.shape))
        upward = f"← {label(model.classes[down])} | {label(model.classes[up])} →"
        return np.column_stack([sideways, scores[:, up] - scores[:, down]]), (name, upward)
    centred, level = points - points.mean(axis=0), sideways - sideways.mean()
    left = centred - np.outer(level, level @ centred / (level @ level + 1e-12))
    largest = left @ np.linalg.svd(left, full_matrices=False)[2][0]
    return np.column_stack([sideways, largest]), (name, "the largest other direction")
