from pathlib import Path

from sessionkit import Workspace
from tests.building import cued_run


def test_the_page_opens_with_its_verdict_figure_and_table(cli, open_page):
    for seed in (1, 2):
        Workspace().session("anna", "2026-03-02", create=True).add(cued_run(seed))
    page = open_page(Path(cli("compare", "--json").json["page"]).resolve())
    assert "new trials per class were enough" in page.inner_text("body")
    assert (page.locator("figure img").count(), page.locator("tbody tr").count()) == (1, 7)
