"""Which format a file has, and which files a folder or a pattern gives."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.finding import find_recordings
from sessionkit.formats.reading import read
from sessionkit.storage.runs import write_run
from tests.formats.files import edf, eeg
from tests.formats.more_files import bci2000, ov, ov_signal

SIGNAL = eeg(1000, 3).round()
EDF, OV, BCI2000 = edf(SIGNAL.T, records=10), ov(ov_signal(0, SIGNAL)), bci2000(SIGNAL)
TABLE = "time,C3,Cz,C4\n" + "".join(f"{i / 100},{a},{b},{c}\n" for i, (a, b, c) in enumerate(SIGNAL))
HEADER = (
    "[Common Infos]\nDataFile=a.dat\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
    "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C3,,1\nCh2=Cz,,1\nCh3=C4,,1\n"
)
OTHERS = {
    "README.txt": "Recorded in room 4.\nThe cap was loose.\n",
    "LICENSE": "All rights reserved.\n",
    "answers.csv": "trial,class,right\n1,left,yes\n2,right,no\n",
    "a_events.tsv": "onset\tduration\tvalue\n" + "".join(f"{i / 100}\t0\t{i % 3}\n" for i in range(1000)),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fill(files):
        for name, content in files.items():
            Path("day", name).parent.mkdir(parents=True, exist_ok=True)
            Path("day", name).write_bytes(content.encode() if isinstance(content, str) else content)
        savemat("day/labels.mat", {"classlabel": np.arange(288) % 4})

    return fill


def names(*arguments):
    return [path.name for path in find_recordings(arguments)]


@pytest.mark.parametrize("name", ["a.dat", "a.txt", "a.mat", "a"])
@pytest.mark.parametrize("content", [EDF, OV, BCI2000, TABLE.encode()], ids=["EDF", "OV", "BCI2000", "table"])
def test_a_file_is_known_by_its_content_whatever_its_name(opened, name, content):
    assert np.allclose(opened(content, name).samples, SIGNAL, atol=0.1)


def test_a_table_that_begins_like_edf_is_a_table(opened):
    rows = "".join(f"{i:<10}{a:<10}{b:<10}{c:<10}\n" for i, (a, b, c) in enumerate(SIGNAL))
    assert np.allclose(opened(rows.encode(), "a.txt", rate_hz=100, columns=("2-4",)).samples, SIGNAL)


def test_a_dat_belongs_to_the_brainvision_header_beside_it_unless_it_is_bci2000s(folder):
    folder({"a.vhdr": HEADER, "a.dat": SIGNAL.astype("<i2").tobytes()})
    assert read("day/a.dat").about.details["format"] == "BrainVision" and names("day") == ["a.vhdr"]
    folder({"a.dat": BCI2000})
    assert read("day/a.dat").about.details["format"] == "BCI2000"


@pytest.mark.parametrize("argument", ["day", "day/*", "d*", "day/*.*"])
def test_beside_the_usual_formats_nothing_else_is_taken_and_only_signals_are_mentioned(
    folder, caplog, argument
):
    folder({"a.edf": EDF, "a.ov": OV, "copy.csv": TABLE, "b.rec": EDF, **OTHERS})
    assert names(argument) == ["a.edf"]
    (warning,) = caplog.messages
    assert "also holds a.ov, b.rec, copy.csv." in warning


def test_a_folder_of_tables_and_matlab_files_gives_those_that_hold_a_signal(folder, caplog):
    folder({"run10.csv": TABLE, "run2.dat": TABLE, **OTHERS})
    savemat("day/run3.mat", {"eeg": SIGNAL, "fs": 100})
    assert names("day") == ["run2.dat", "run3.mat", "run10.csv"] and not caplog.text


def test_a_pattern_with_a_suffix_means_every_file_that_it_names(folder):
    folder({"a.edf": EDF, "copy.csv": TABLE, **OTHERS})
    assert names("day/*.csv") == ["answers.csv", "copy.csv"]


@pytest.mark.parametrize("argument", ["day", "day/a.mff", "day/*.mff"])
def test_a_folder_that_is_one_recording_is_taken_whole(folder, argument):
    folder({"a.mff/log.txt": TABLE, "a.mff/signal1.bin": b"\1"})
    assert names(argument) == ["a.mff"]


def test_an_import_mentions_what_it_passes_over_once(cli, folder):
    folder({"a.ov": OV, "a.csv": TABLE})
    done = cli("import", "day", "--kind", "rest", "--json")
    assert len(done.json["paths"]) == 1 and done.err.count("also holds a.csv") == 1


@pytest.mark.parametrize("name", ["a.edf", "a.h5"])
def test_a_rate_or_columns_that_are_not_applied_are_said_once(folder, caplog, name):
    folder({"a.edf": EDF})
    write_run(Path("day/a.h5"), read("day/a.edf"))
    assert read(f"day/{name}", ReadOptions(rate_hz=100)).rate == 100 and not caplog.text
    assert read(f"day/{name}", ReadOptions(rate_hz=250, columns=("1",))).samples.shape == (1000, 3)
    assert [message.count("not applied") for message in caplog.messages] == [1, 1]
