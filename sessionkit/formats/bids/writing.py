"""Adds runs to a BIDS dataset, each whole or not at all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from sessionkit.errors import OnProgress, SessionkitError
from sessionkit.formats.anonymous import AnonymousRecording, anonymized
from sessionkit.formats.bids.edited_files import DESCRIPTION
from sessionkit.formats.bids.events import FINGERPRINT_KEY
from sessionkit.formats.bids.merging import merged_files
from sessionkit.formats.bids.names import BidsRun
from sessionkit.formats.bids.places import Place, eeg_fingerprint, places_of, task_of
from sessionkit.formats.bids.single_run import write_single_run
from sessionkit.formats.bids.subjects import Subjects
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.common.staging import clear_abandoned, move_in, not_written, staging_folder
from sessionkit.formats.export import prepared
from sessionkit.formats.leaks import check_files, check_name, warn_of_kept
from sessionkit.formats.private_words import PrivateWords
from sessionkit.formats.reading import AS_IT_IS
from sessionkit.recording import Recording
from sessionkit.storage.journal import lock_of, locked


def export_bids(
    runs: Sequence[BidsRun],
    root: Path,
    outputs: bool = False,
    anonymize: bool = False,
    options: ReadOptions = AS_IT_IS,
    progress: OnProgress = lambda done, total: None,
) -> tuple[list[Path], list[str]]:
    """Adds `runs` to the dataset at `root`. Returns the files written, and why any run was left out."""
    written: list[Path] = []
    problems: list[str] = []
    anonymous: dict[Path, PrivateWords] = {}
    with _dataset(root) as folder:
        subjects = Subjects(folder, runs, anonymize, options)
        for done, run in enumerate(runs):
            progress(done, len(runs))
            try:
                original = recording = _read(run, options, outputs)
                if anonymize:
                    recording = anonymized(original, run.source, run.pilot)
                    check_name(root.resolve().name, root, recording.private)
                place = _add(recording, original, run, subjects)
                written.append(root / place.file("eeg.vhdr"))
                if isinstance(recording, AnonymousRecording):
                    anonymous |= {root / path: recording.private for path in _typed_files(place)}
            except SessionkitError as error:
                problems.append(str(error))
        if not written:
            raise SessionkitError("\n".join(dict.fromkeys(problems)) or "There are no runs to export.")
    subjects.warn_of_numbered()
    for path, private in anonymous.items():
        warn_of_kept(path, private)
    return written, list(dict.fromkeys(problems))


def _read(run: BidsRun, options: ReadOptions, outputs: bool) -> Recording:
    try:
        recording = prepared(run.source, options, outputs)
    except OSError as error:
        raise SessionkitError(
            f"Cannot read {run.source}: {error.strerror or error}. Check the file."
        ) from None
    if not recording.layout.of_kind("eeg"):
        raise SessionkitError(f"{run.source.name} has no EEG channel, which BIDS needs. Export it to GDF.")
    return recording


@contextmanager
def _dataset(root: Path) -> Iterator[Path]:
    """The folder to add runs to. A new dataset appears whole or not at all."""
    refusal = SessionkitError(f"{root} is neither empty nor a BIDS dataset. Give --bids a new folder.")
    if root.exists() and not root.is_dir():
        raise refusal
    is_new = not root.exists()
    try:
        root.mkdir(parents=True, exist_ok=True)
        with locked(root / "export") as free:
            if not free:
                raise SessionkitError(f"Another export is writing to {root}. Try again when it has ended.")
            clear_abandoned(root)
            if (root / DESCRIPTION).is_file():
                yield root
                return
            if any(path != lock_of(root / "export") for path in root.iterdir()):
                raise refusal
            with staging_folder(root) as folder:
                yield folder
                files = sorted(folder.rglob("*"), key=lambda path: path.name != DESCRIPTION)
                move_in(folder, {path.relative_to(folder): path for path in files if path.is_file()})
    except OSError as error:
        raise not_written(root, error) from None
    finally:
        if is_new:
            with suppress(OSError):  # It is not empty if all went well.
                root.rmdir()


def _add(recording: Recording, original: Recording, run: BidsRun, subjects: Subjects) -> Place:
    """Writes the run beside the dataset, joins it with what is there, and moves it in."""
    root, known_as = subjects.root, eeg_fingerprint(recording)
    subject, fields = subjects.choose(run, known_as)
    place, earlier = places_of(root, run, subject, (task_of(recording), task_of(original)), known_as)
    write = partial(write_single_run, place=place, fields={FINGERPRINT_KEY: known_as, **fields})
    private = recording.private if isinstance(recording, AnonymousRecording) else None
    with staging_folder(root) as folder:
        try:
            write(recording, folder)
        except (ValueError, RuntimeError) as error:
            raise SessionkitError(f"mne-bids refused {run.source.name}: {error} Export it to GDF.") from None
        if private:
            check_files(folder, private, write)
        files = merged_files(root, folder, place, earlier, original.about.started if private else "")
        move_in(folder, files)
    return place


def _typed_files(place: Place) -> list[Path]:
    return [
        *map(place.file, ("eeg.json", "events.tsv", "channels.tsv")),
        place.scans,
        Path("participants.tsv"),
    ]
