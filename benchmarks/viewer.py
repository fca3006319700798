"""How fast the page is in a headless Chromium without a graphics card, with 64 channels at 512 Hz.

Live, it counts the pictures that are drawn from a real LSL stream. The peer is a blank page's frames. For a stored
run, the peer is reading all of its samples with h5py.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import h5py
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.rig import Amplifier, np
from sessionkit.channels import describe
from sessionkit.entries import Samples
from sessionkit.recording import About
from sessionkit.storage.runs import Header, sealing

RATE_HZ, WIDTH = 512, 64
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
WATCH = """
window.pictures = 0;
const put = CanvasRenderingContext2D.prototype.putImageData;
CanvasRenderingContext2D.prototype.putImageData = function (...all) {
  put.apply(this, all);
  pictures++;
  if (window.answered) [window.drawnAt, window.answered] = [performance.now(), false];
};
const get = window.fetch;
window.fetch = async (...all) => {
  const [began, answer] = [performance.now(), await get(...all)];
  const [about, body] = [answer.headers.get("x-traces"), answer.arrayBuffer.bind(answer)];
  answer.arrayBuffer = async () => {
    const bytes = await body();
    window.answered = began > (window.askedAt ?? 0) && !JSON.parse(about).pending;
    return bytes;
  };
  return answer;
};
for (const kind of ["pointerdown", "change"])
  addEventListener(kind, () => Object.assign(window, { askedAt: performance.now(), drawnAt: 0, answered: 0 }), true);
"""


@contextmanager
def chromium_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        yield browser.new_page(viewport={"width": 1366, "height": 768})
        browser.close()


@contextmanager
def served(*arguments):
    command = [sys.executable, "-m", "sessionkit", "view", *map(str, arguments), "--json", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())["url"], psutil.Process(process.pid)
        finally:
            process.terminate()


def drawn(page):
    """Seconds from the last click or choice to its picture."""
    page.wait_for_function("() => window.drawnAt", polling=20, timeout=120_000)
    return page.evaluate("() => (drawnAt - (window.askedAt ?? 0)) / 1000")


def all_channels(page):
    for _ in range(5):
        page.keyboard.press("PageUp")
    page.wait_for_timeout(500)


def per_second(page, counter):
    before, began = page.evaluate(counter), time.perf_counter()
    page.wait_for_timeout(10_000)
    return (page.evaluate(counter) - before) / (time.perf_counter() - began)


def live(page):
    page.evaluate(
        "() => { window.count = 0; (function next() { count++; requestAnimationFrame(next); })(); }"
    )
    blank = per_second(page, "() => count")
    with Amplifier(RATE_HZ, 32, WIDTH) as amplifier, served(*amplifier.options[:2]) as (url, _):
        page.goto(url)
        page.wait_for_timeout(10_000)
        all_channels(page)
        rate = per_second(page, "() => pictures")
    print(f"live: {rate:.1f} pictures a second, {rate / blank:.2f} of a blank page's {blank:.1f}")


def stored(page, path, minutes):
    noise = np.random.default_rng(0).normal(0, 10, (60 * RATE_HZ, WIDTH)).astype("f4")
    with sealing(path, Header(describe(RATE_HZ, [f"E{n}" for n in range(WIDTH)]), About()), {}) as run:
        for _ in range(minutes):
            run.add_samples(Samples(noise))
    began = time.perf_counter()
    with h5py.File(path) as file:
        file["samples"][:]
    peer_s, began = time.perf_counter() - began, time.perf_counter()
    with served(path) as (url, process):
        page.goto(url)
        opened_s, started_s = drawn(page), time.perf_counter() - began
        all_channels(page)
        page.select_option("#span", str(60 * minutes))
        whole_s, jumps = drawn(page), {}
        plot = page.locator("#plot").bounding_box()
        for span_s in (1, 10, 60, 120, 300):
            page.select_option("#span", str(span_s))
            jumps[span_s] = [drawn(page)]
            for share in np.random.default_rng(span_s).uniform(0.2, 0.85, 8):
                page.mouse.click(plot["x"] + share * plot["width"], plot["y"] + plot["height"] - 12)
                jumps[span_s].append(drawn(page))
        page.select_option("#span", str(60 * minutes))
        jumps[60 * minutes] = [drawn(page)]
        memory_mb = process.memory_info().rss / 1e6
    print(f"{minutes} minutes: h5py reads them in {peer_s:.2f} s; the server holds {memory_mb:.0f} MB")
    print(f"  first picture {opened_s:.2f} s after the page opens, {started_s:.2f} s after the command")
    print(f"  the whole length is first complete after {whole_s:.1f} s more")
    print(
        "  slowest jump, by the time shown: "
        + ", ".join(f"{s} s: {max(own):.3f} s" for s, own in jumps.items())
    )
    print(f"  ratio of the slowest to h5py: {max(map(max, jumps.values())) / peer_s:.2f}")


def main():
    with chromium_page() as page, tempfile.TemporaryDirectory() as folder:
        page.add_init_script(WATCH)
        live(page)
        for minutes in (60, 120):
            stored(page, Path(folder, f"{minutes}.h5"), minutes)


if __name__ == "__main__":
    main()
