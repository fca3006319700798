import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

from sessionkit.reports.colours import class_colours
from sessionkit.reports.figures import captioned, draw_confusion, styled, subplots
from sessionkit.reports.page import Bullets, Page, Section, Table, render_page

AWKWARD = ["<b>x</b>", r"$\frac{$", "手\x1b&"]


@pytest.fixture(scope="module")
def figure():
    with styled():
        canvas, axes = subplots(3.0)
        draw_confusion(axes, np.array([[3, 1, 0], [0, 0, 0], [1, 1, 8]]), AWKWARD)
        return captioned(canvas, "Caption <i>")


def saved(page, folder):
    path = folder / "page.html"
    path.write_bytes(render_page(page).encode())
    return path


def test_a_confusion_figure_shows_row_percentages_and_names_as_typed(figure):
    texts = [node.text for node in ElementTree.fromstring(figure.svg).findall(".//{*}text")]
    assert texts[-9:] == ["75", "25", "0", "–", "–", "–", "10", "10", "80"]
    assert {"<b>x</b> (4)", r"$\frac{$ (0)", r"手\x1b& (10)"} <= set(texts)


def test_users_text_stays_text_on_a_page(figure, open_page, tmp_path):
    name = "</title><u>pilot</u>"
    blocks = [name, figure, Table([name], [[name]], name), Bullets([name])]
    page = open_page(saved(Page(name, name, name, [Section(name, blocks)], facts=[(name, name)]), tmp_path))
    assert page.locator("u, i").count() == 0
    assert page.inner_text("#verdict") == page.inner_text("td") == page.inner_text("li") == name


@pytest.mark.parametrize("simulated", [False, True])
def test_only_simulated_data_are_labelled_so(simulated):
    assert ("SIMULATED" in render_page(Page("Title", "ann", "Go", [], simulated=simulated))) == simulated


def test_a_figure_can_be_saved_from_the_page(figure, open_page, tmp_path):
    page = open_page(saved(Page("Title", "ann", "Go", [Section("One", [figure])]), tmp_path))
    with page.expect_download() as download:
        page.click("text=Save as SVG")
    assert download.value.path().read_bytes() == figure.svg.encode()


def test_eight_tasks_get_eight_colours():
    tasks = ["hand", "feet", "word", "sub", "aud", "spatnav", "rot", "rest"]
    assert len(set(class_colours(tasks).values())) == 8
