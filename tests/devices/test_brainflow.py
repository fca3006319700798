import os
import select
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import sessionkit
from sessionkit.devices.brainflow import address, link
from sessionkit.devices.brainflow.address import parse_address
from sessionkit.devices.source import SourceRequest
from sessionkit.devices.table import open_source
from sessionkit.entries import Gap, Samples
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from tests.senders import Log

pytest.importorskip("brainflow")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's serial ports")

# Columns, rate, first EEG column, the counter's column, and the count of sample n. The last two are time and marker.
BOARDS = {
    "cyton": (24, 250, 1, 0, lambda n: n % 256),
    "cyton_daisy": (32, 125, 1, 0, lambda n: 2 * n % 256),
    "cyton_wifi": (24, 1000, 1, 0, lambda n: n % 256),
    "cyton_daisy_wifi": (32, 1000, 1, 0, lambda n: 2 * n % 256),
    "ganglion": (15, 200, 1, 0, lambda n: 100 + n // 2 % 100),
    "unicorn": (19, 250, 0, 15, lambda n: n + 1),
    "muse_2": (8, 256, 1, 0, lambda n: (65_500 + n // 12) % 65_536),
    "crown": (12, 256, 1, 0, lambda n: n % 37),
}
AT_ONCE = -1e6
"""BrainFlow does not wait for a time below 0."""


def rows_of(board, samples, lost=(), began=AT_ONCE):
    width, rate, eeg, counter, count = BOARDS[board]
    numbers = np.arange(samples)
    rows = np.zeros((samples, width))
    rows[:, eeg : eeg + 4] = np.random.default_rng(0).normal(0, 10, (samples, 4)).round(3)
    rows[:, counter], rows[:, -2] = count(numbers), began + numbers / rate
    return np.delete(rows, [n for first, many in lost for n in range(first, first + many)], axis=0)


def playback(folder, board, rows):
    np.savetxt(folder / "a b&c.csv", rows, "%.6f", "\t")
    return f"brainflow:playback?file={folder / 'a b&c.csv'}&master_board={board}"


def played(source, **options):
    with Log(open_source(SourceRequest(source, ReadOptions(**options)))) as log:
        return log.until(lambda: log.source.ended)


def gaps_of(log):
    return [(gap.sample, gap.missing) for gap in log.of(Gap)]


@pytest.mark.parametrize("word", ["cyton_daisy", "CYTON_DAISY_BOARD", "CytonDaisy", "cyton-daisy", "2"])
def test_a_board_is_named_in_any_spelling_or_by_number(word):
    assert parse_address(word).name == "brainflow:cyton_daisy"


@pytest.mark.parametrize("path", [r"C:\new\100%20 R&D+a=b.csv", "/dev/cu.usbserial-DM00#1", r"\\.\COM12"])
def test_paths_stay_as_typed(path):
    parameters = parse_address(f"-3?file={path}&master_board=Unicorn&timeout=5&ip_protocol=TCP").parameters
    assert parameters == {"file": path, "master_board": 8, "timeout": 5, "ip_protocol": 2}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("", "Name one of BrainFlow's boards"),
        (":cython", "Did you mean 'cyton'?"),
        (":999", "Its boards are"),
        (":cyton:serial_port=COM3", "Put a ? between"),
        (":cyton?serialport=COM3", "Did you mean 'serial_port'?"),
        (":cyton?serial_port=", "exactly one value"),
        (":cyton?serial_port=" + "x" * 2000, "up to 1000"),
        (":synthetic?timeout=soon", "a whole number"),
        (":playback?file=a.csv", "master_board=cyton"),
        (":playback?master_board=cyton", "Add file=PATH"),
        (":playback?master_board=cyton&file=none.csv", "Cannot read none.csv"),
        (":cyton", "brainflow:cyton?serial_port=COM3"),
        (":cyton?serial_port=./absent", "Plug the dongle in"),
    ],
)
def test_a_wrong_source_gets_the_remedy(cli, text, remedy):
    assert remedy in cli("record", "free", "--headless", "--source", f"brainflow{text}", status=2).err


def test_a_missing_extra_gets_the_remedy(cli, monkeypatch):
    address.library.cache_clear()
    monkeypatch.setitem(sys.modules, "brainflow", None)
    cli("config", "source=brainflow:cyton")
    assert 'pip install "sessionkit[brainflow]"' in cli("view", "--source", "brainflow:-1", status=2).err


def test_config_saves_a_board_and_refuses_a_misspelt_one(cli):
    assert "Did you mean 'cyton'?" in cli("config", "source=brainflow:cyten", status=2).err
    source = r"brainflow:cyton?serial_port=COM3&timeout=5"
    assert cli("config", f"source={source}", "--json").json["settings"]["source"] == source


def test_the_synthetic_board_gives_its_described_channels_and_no_gap():
    with Log(open_source(SourceRequest("brainflow:synthetic"))) as log:
        log.more(1.1)
    layout = log.source.layout
    assert (layout.rate_hz, layout.names[:3], log.source.simulated) == (250, ("Fz", "C3", "Cz"), True)
    assert layout.kinds == ("eeg",) * 16 + ("misc",) * 14 + ("trigger",)
    assert set(np.diff(log.values[:, layout.names.index("Counter")])) == {1, -255}
    assert log.values[:, 1].std() == pytest.approx(20, rel=0.1)
    assert not log.of(Gap)


def test_brainflows_own_log_stays_out_of_the_console(tmp_path):
    command = [sys.executable, "-m", "sessionkit", "view", "--source", "brainflow:cyton?serial_port=./absent"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize("board", BOARDS)
def test_wraps_are_no_gap_and_losses_are_counted_even_past_a_wrap(tmp_path, board):
    rows = rows_of(board, 6000, lost=[(756, 24), (2400, 600)])
    log = played(playback(tmp_path, board, rows))
    assert gaps_of(log) == [(756, 24), (2376, 600)]
    assert np.array_equal(log.values[:, 0], rows[:, BOARDS[board][2]].astype(np.float32))
    assert np.concatenate([block.stamps for block in log.of(Samples)]) == pytest.approx(rows[:, -2], abs=1e-6)


def test_a_gap_comes_before_the_samples_that_follow_it(tmp_path):
    log, count = played(playback(tmp_path, "cyton", rows_of("cyton", 2000, [(300, 1), (900, 256)]))), 0
    assert gaps_of(log) == [(300, 1), (899, 256)]
    for entry in log:
        if isinstance(entry, Gap):
            assert entry.sample == count
        else:
            count += len(entry.values)


def test_an_older_ganglions_single_sample_0_is_no_gap(tmp_path):
    rows = rows_of("ganglion", 2010)
    rows[:, 0] = np.tile([0, *np.repeat(np.arange(101, 201), 2)], 10)
    assert not played(playback(tmp_path, "ganglion", rows)).of(Gap)


def test_a_muses_stamps_that_are_spread_over_a_loss_do_not_count_it_twice(tmp_path):
    rows = rows_of("muse_2", 6000, [(2400, 1020)])
    rows[:, -2] = np.interp(np.arange(len(rows)), np.arange(11, len(rows), 12), rows[11::12, -2])
    assert gaps_of(played(playback(tmp_path, "muse_2", rows))) == [(2400, 1020)]


def test_a_counter_that_does_not_behave_as_known_invents_no_gap(tmp_path, caplog):
    rows = rows_of("cyton", 1000, [(500, 40)])
    rows[:, 0] = rows[:, 0] * 7 % 256
    assert gaps_of(played(playback(tmp_path, "cyton", rows))) == [(500, 40)]
    assert "found by the time stamps" in caplog.text


def test_bursts_and_a_backlog_are_no_gap_and_do_not_blur_a_long_loss(tmp_path):
    rows = rows_of("cyton", 9000, [(6000, 700)])
    rows[:, -2] = np.ceil(rows[:, -2] / 0.48) * 0.48
    rows[2000:2500, -2] = rows[2500, -2]
    (gap,) = played(playback(tmp_path, "cyton", rows)).of(Gap)
    assert (gap.sample, gap.missing) == (6000, 700)


@pytest.mark.parametrize("board", ["cyton", "unicorn"])
def test_a_board_that_stood_still_with_its_counter_is_a_gap(tmp_path, board):
    rows = rows_of(board, 1500)
    rows[700:, -2] += 1.6
    assert gaps_of(played(playback(tmp_path, board, rows))) == [(700, 400)]


def test_a_clock_that_is_set_back_is_a_gap_of_no_samples(tmp_path):
    rows = rows_of("cyton", 1500)
    rows[700:, -2] -= 3600
    assert gaps_of(played(playback(tmp_path, "cyton", rows))) == [(700, 0)]


def test_a_played_file_is_recorded_whole_with_its_markers_and_its_pause(cli, tmp_path):
    rows = rows_of("cyton", 750, [(130, 450)], began=1.7e9)
    rows[[20, 200], -1] = 1, 2
    source = playback(tmp_path, "cyton", rows)
    labels = ("--label", "1=left", "--label", "2=right")
    result = cli("record", "free", "--source", source, *labels, "--json", "--headless", status=3)
    run = sessionkit.read(result.json["path"])
    assert (len(run.samples), result.json["rehearsal"]) == (300, True)
    assert [(marker.sample, marker.label) for marker in run.markers if marker.cue] == [
        (20, "left"),
        (200, "right"),
    ]
    assert [(gap.sample, gap.missing) for gap in run.gaps] == [(130, 450)]


def test_a_cytons_names_are_said_to_be_a_default_and_saved_ones_replace_them(tmp_path, caplog):
    source = playback(tmp_path, "cyton", rows_of("cyton", 200))
    assert played(source, channels=("C3", "Cz"), only_if_unnamed=True).source.layout.names[:3] == (
        "C3",
        "Cz",
        "Ch3",
    )
    assert "default" not in caplog.text
    assert played(source).source.layout.names[:3] == ("Fp1", "Fp2", "C3")
    assert "only BrainFlow's default" in caplog.text
    with pytest.raises(SessionkitError, match="has 8 electrodes"):
        played(source, channels=tuple(f"C{n}" for n in range(1, 10)))


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda text: text.replace(".", ","), "not a plain number"),
        (lambda text: text.replace("\n", "\t1\n"), "Check master_board"),
        (lambda text: text.replace("1700000000.4", "1700009000.4"), "follows a pause"),
    ],
)
def test_a_file_that_brainflow_would_misplay_is_refused(tmp_path, spoil, remedy):
    source, path = playback(tmp_path, "cyton", rows_of("cyton", 200, began=1.7e9)), tmp_path / "a b&c.csv"
    path.write_text(spoil(path.read_text()))
    with pytest.raises(SessionkitError, match=remedy):
        played(source)


def test_a_cut_off_file_gives_its_whole_lines(tmp_path, caplog):
    source, path = playback(tmp_path, "cyton", rows_of("cyton", 200)), tmp_path / "a b&c.csv"
    path.write_bytes(path.read_bytes()[:-100])
    assert len(played(source).values) == 199
    assert "leaves out 1 line" in caplog.text


class Cyton(threading.Thread):
    """A dongle on a pseudo-terminal. Like a board that is switched on again, it streams only after a `b`."""

    def __init__(self):
        super().__init__(daemon=True)
        self._own, self._other = os.openpty()
        self.port, self.streaming, self.starts, self._done = os.ttyname(self._other), False, 0, False

    def run(self):
        noise, sent, began = np.random.default_rng(0), 0, 0.0
        while not self._done:
            command = os.read(self._own, 1) if select.select([self._own], [], [], 0.004)[0] else b""
            if command in (b"v", b"d"):
                time.sleep(0.02)
                os.write(self._own, b"OpenBCI V3$$$")
            elif command:
                self.streaming, sent, began = command == b"b", 0, time.monotonic()
                self.starts += self.streaming
            while self.streaming and sent < (time.monotonic() - began) * 250:
                eeg = b"".join(int(n).to_bytes(3, signed=True) for n in noise.normal(0, 500, 8))
                os.write(self._own, bytes([0xA0, sent % 256]) + eeg + bytes(6) + b"\xc0")
                sent += 1

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._done = True
        self.join()
        os.close(self._own)
        os.close(self._other)


@on_linux
def test_a_port_that_another_program_has_locked_is_left_alone(cli):
    import fcntl

    with Cyton() as cyton, open(cyton.port, "rb", buffering=0, opener=_no_terminal) as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        err = cli("view", "--source", f"brainflow:cyton?serial_port={cyton.port}", status=2).err
    assert "is busy. Close any other program" in err
    assert not cyton.starts


def _no_terminal(path, flags):
    return os.open(path, flags | os.O_NOCTTY)


@on_linux
@pytest.mark.long
def test_a_cyton_that_was_switched_off_is_a_gap_and_is_started_again(monkeypatch, caplog):
    monkeypatch.setattr(link, "_GIVE_UP_S", 1.0)
    with Cyton() as cyton:
        with Log(open_source(SourceRequest(f"brainflow:cyton?serial_port={cyton.port}"))) as log:
            log.more(0.3)
            cyton.streaming = False
            log.until(lambda: log.of(Gap)).more(0.3)
        assert cyton.starts == 2
    (gap,) = log.of(Gap)
    stamps = np.concatenate([block.stamps for block in log.of(Samples)])
    assert gap.reason == "disconnected"
    assert log.values[gap.sample, log.source.layout.names.index("Counter")] == 0
    assert gap.missing == pytest.approx((stamps[gap.sample] - stamps[gap.sample - 1]) * 250, rel=0.2)
    assert log.values[:, :8].std() == pytest.approx(500 * 4.5e6 / 24 / (2**23 - 1), rel=0.1)
    assert "NO SIGNAL" in caplog.text
    assert "is back" in caplog.text
