"""The time from a block's being handed to LSL to its command's arrival at a game's UDP port.

That is more than the recorder's own share, from pylsl's handing it the block to the datagram's leaving, which
is also timed. The peer shows the rest: a bare pylsl loop that answers each block
with a datagram, and neither decodes nor records. Thresholds are so low that most decisions send a command.
"""

import argparse
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.rig import Amplifier, call, np, pylsl, result_of, start_recorder, train_model
from sessionkit.storage.runs import read_run

RATE_HZ, BLOCK = 512, 32
RELAY = """
import socket, sys, pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1], timeout=30)[0], as_numpy=True)
game = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(int(sys.argv[3])):
    values, _ = inlet.pull_chunk(5, int(sys.argv[4]))
    game.sendto(b"%d" % values[-1, 0], ("127.0.0.1", int(sys.argv[2])))
"""
TIMED_RECORDER = """
import atexit, pathlib, sys, time, pylsl
from sessionkit.cli.main import main
from sessionkit.devices.games.brainrunners import GameOutput
log, pull, send, arrived, delays = pathlib.Path(sys.argv.pop(1)), pylsl.StreamInlet.pull_chunk, GameOutput.send, [0], []
def timed_pull(inlet, *arguments, **options):
    chunk = pull(inlet, *arguments, **options)
    if inlet.channel_count > 1 and len(chunk[1]) and not arrived[0]:
        arrived[0] = time.perf_counter()
    return chunk
def timed_send(output, decisions):
    send(output, decisions)
    delays.append(time.perf_counter() - arrived[0])
    arrived[0] = 0
pylsl.StreamInlet.pull_chunk, GameOutput.send = timed_pull, timed_send
atexit.register(lambda: log.write_text(" ".join(map(str, delays[1:]))))
main()
"""


def listen(game, process):
    """Each datagram with the time at which it came, until the process has ended."""
    heard = []
    while True:
        try:
            heard.append((game.recv(64), pylsl.local_clock()))
        except TimeoutError:
            if process.poll() is not None:
                return heard


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def recorder_delays(folder, amplifier, game, seconds, view):
    eager = ["dwell_s=0", "refractory_s=0", "guard.enabled=false", f"limit_s={seconds + 10}"]
    eager += [f"threshold.{name}=0.01" for name in ("hand", "feet", "sub")]
    recorder = start_recorder(
        folder / "race",
        *("race", *amplifier.options, "--markers", f"udp:{free_port()}", "--duration", seconds),
        *("--game", f"udp://127.0.0.1:{game.getsockname()[1]}", "--model", train_model(folder, RATE_HZ)),
        *(word for change in eager for word in ("--set", change)),
        *(["--view", "--no-browser"] if view else []),
        program=("-c", TIMED_RECORDER, folder / "own.txt"),
    )
    if view:
        threading.Thread(target=watch, args=(folder / "race.err", recorder), daemon=True).start()
    heard = listen(game, recorder)
    path = result_of(recorder, folder / "race")["path"]
    counter = read_run(Path(path)).samples[:, 0]
    commands = call("replay", path, "--verify-only")["commands"]
    blocks = [int(counter[command["sample"] - 1]) // BLOCK for command in commands]
    return [at_s - amplifier.pushed_s[block] for block, (_, at_s) in zip(blocks, heard, strict=True)]


def watch(messages, recorder):
    """Keeps the run's page open in Chromium, on this same machine."""
    from benchmarks.viewer import chromium_page

    while not (found := re.search(r"http\S+(?=\n)", messages.read_text())) and recorder.poll() is None:
        time.sleep(0.1)
    with chromium_page() as page:
        page.goto(found[0])
        page.wait_for_selector("#state:has-text('Recording')")
        recorder.wait()


def relay_delays(amplifier, game, seconds):
    arguments = (amplifier.name, game.getsockname()[1], round(seconds * RATE_HZ / BLOCK), BLOCK)
    heard = listen(game, subprocess.Popen([sys.executable, "-c", RELAY, *map(str, arguments)]))
    return [at_s - amplifier.pushed_s[int(counter) // BLOCK] for counter, at_s in heard]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="for each of the two")
    parser.add_argument("--view", action="store_true", help="with the page of record --view open")
    seconds, view = vars(parser.parse_args()).values()
    with (
        tempfile.TemporaryDirectory() as name,
        socket.socket(type=socket.SOCK_DGRAM) as game,
        Amplifier(RATE_HZ, BLOCK) as amplifier,
    ):
        game.bind(("127.0.0.1", 0))
        game.settimeout(0.5)
        delays = {
            "sessionkit record race": recorder_delays(Path(name), amplifier, game, seconds, view),
            "bare pylsl relay": relay_delays(amplifier, game, seconds),
            "the recorder's own share": np.loadtxt(Path(name, "own.txt")),
        }
    print(f"32 channels at {RATE_HZ} Hz, in blocks of {BLOCK}")
    figures = [np.percentile(delays_s, [50, 99, 100]) * 1000 for delays_s in delays.values()]
    for (who, delays_s), (median, high, most) in zip(delays.items(), figures, strict=True):
        print(f"  {who}: {len(delays_s)} sent, median {median:.2f} ms, 99% {high:.2f} ms, most {most:.2f} ms")
    print("  ratio: median {:.1f}, 99% {:.1f}".format(*(figures[0] / figures[1])))


if __name__ == "__main__":
    main()
