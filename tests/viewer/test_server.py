"""Who gets an answer, and what is never served."""

import shutil
import socket
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import h5py
import pytest

from sessionkit import Workspace
from sessionkit.reports.page import Page, write_page
from sessionkit.storage.runs import write_run
from sessionkit.storage.session import run_info
from tests.building import CLASSES, cued_run, small_model
from tests.viewer.asking import ask, request, traces

DAY, RUN = "ann/2026-01-05", "ann/2026-01-05/01-calibration.h5"
QUESTIONS = (
    "start",
    "session",
    "run",
    "traces",
    "happenings",
    "places",
    "check",
    "findings",
    "mark",
    "absent",
)


@pytest.fixture
def session(cli):
    session = Workspace().session(*DAY.split("/"), create=True)
    session.add(cued_run(1, CLASSES))
    return session


def test_every_request_needs_the_token_our_host_and_our_origin(session, serve):
    url = serve()
    port = urlsplit(url).port
    assert urlsplit(url).hostname == "127.0.0.1" and url.partition("?")[2] != serve().partition("?")[2]
    for path in ("/", "/report", *(f"/api/{each}" for each in QUESTIONS)):
        for wrong in (
            {"token": None},
            {"token": "ä"},
            {"headers": {"Host": f"example.org:{port}"}},
            {"headers": {"Origin": "http://example.org"}},
            {"headers": {"Origin": "http://127.0.0.1:1"}},
            {"headers": {"Origin": "null"}},
            {"headers": {"Connection": "Upgrade", "Upgrade": "websocket"}, "token": None},
        ):
            assert request(url, path, run=RUN, name=DAY, **wrong)[0] == 403, (path, wrong)
    mark = {"what": "excluded", "on": True}
    assert request(url, "/api/mark", {"Origin": "http://example.org"}, mark, run=RUN)[0] == 403
    assert not run_info(session.find_run(1)).marks.excluded
    status, headers, _ = request(
        url, headers={"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    )
    assert (status, headers["cache-control"]) == (200, "no-store")


def test_it_listens_on_the_loopback_address_alone(serve):
    with socket.socket() as other:  # This would fail if the page had taken the port on every address.
        other.bind(("127.0.0.2", urlsplit(serve()).port))


def test_nothing_outside_the_workspace_is_served(session, serve):
    shutil.copy(session.find_run(1), "01-outside.h5")
    write_page(Page("Outside", "", "", []), Path("outside.html"))
    (session.path / "02-link.h5").symlink_to(Path("01-outside.h5").resolve())
    (session.path / "link.html").symlink_to(Path("outside.html").resolve())
    (session.path / "notes.html").write_text("<p>private")
    url = serve()
    for name in (
        f"{DAY}/02-link.h5",
        f"{DAY}/../../../01-outside.h5",
        str(Path("01-outside.h5").resolve()),
        "named",
    ):
        assert request(url, "/api/run", run=name)[0] == 400
    listed = ask(url, "session", name=DAY)
    assert [run["title"] for run in listed["runs"]] == ["01-calibration"] and listed["reports"] == []


def test_a_report_is_served_in_a_sandbox_with_a_token_that_opens_nothing_else(session, serve):
    for name in ("one", "two"):
        write_page(Page(name, "", "", []), session.path / f"{name}.html")
    url = serve()
    token = parse_qs(urlsplit(ask(url, "session", name=DAY)["reports"][0]["url"]).query)["token"][0]
    status, headers, _ = request(url, "/report", name=f"{DAY}/one.html", token=token)
    assert status == 200 and headers["content-security-policy"].startswith(
        "sandbox allow-scripts allow-downloads;"
    )
    assert request(url, "/report", name=f"{DAY}/two.html", token=token)[0] == 403
    assert request(url, "/api/start", name=f"{DAY}/one.html", token=token)[0] == 403


@pytest.mark.parametrize(
    "wrong",
    [{"step": 0}, {"channels": "99"}, {"channels": "-1"}, {"first": 50}, {"notch": "nan"}, {"end": "x"}],
)
def test_a_question_that_makes_no_sense_is_refused(session, serve, wrong):
    asked = {"run": RUN, "first": 0, "end": 10, "step": 1, "channels": "0"}
    assert request(serve(), "/api/traces", **asked | wrong)[0] == 400


def test_a_damaged_run_is_shown_with_where_the_damage_is(session, serve):
    with h5py.File(session.find_run(1), "r+") as file:
        file["samples"][300, 0] += 1
    (session.path / "02-rest.h5").write_bytes(session.find_run(1).read_bytes()[:5000])
    session.add_model(small_model("adaptive"))
    url, stretch = serve(), {"first": 0, "end": 1000, "step": 1}
    assert traces(url, run=RUN, **stretch)[1].shape == (1, 1000, 2)
    found = ask(url, "happenings", run=RUN, **stretch)
    assert found["damaged"] == [[256, 511]] and "sessionkit recover" in found["warnings"][0]
    listed = ask(url, "session", name=DAY)
    assert "cut short" in listed["runs"][1]["notes"] and listed["models"][0]["in_use"]


def test_what_cannot_be_shown_gets_a_clear_message(cli, session):
    Path("cut.h5").write_bytes(session.find_run(1).read_bytes()[:5000])
    write_run(Path("run.h5"), cued_run(1, CLASSES))
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for arguments, cause in (
            (["--port", taken.getsockname()[1]], "Choose another --port"),
            (["cut.h5"], "cut short"),
            (["7"], "No run '7'"),
            (["--source", f"tia://127.0.0.1:{closed.getsockname()[1]}"], "127.0.0.1"),
            (["run.h5", "--source", "sim"], "either"),
            (["--unit", "V"], "Name one"),
        ):
            said = cli("view", *arguments, "--json", "--no-browser", status=2)
            assert cause in said.err and not said.out
