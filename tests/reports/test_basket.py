import pytest

SIM = ("--source", "sim", "--fast", "--set=sim.channels=FC3,CP3,FC4,CP4", "--set=sim.rate_hz=128")


@pytest.mark.long
def test_the_page_repeats_the_games_own_score_and_names_stay_text(cli, open_page):
    few = "--set=trials_per_class=10"
    cli("record", "basket-calibration", *SIM, few, '--set=classes=["<b>$x^</b>", "right"]')
    cli("train")
    games = [cli("record", "basket", *SIM, few, f"--set=fall_s={s}", "--json").json for s in (3, 1.5)]
    cli("record", "basket", *SIM, "--duration", 2)
    report = cli("report", "basket", "--json")
    assert "04-basket, so it is left out" in report.err
    for game, own in zip(games, report.json["runs"], strict=True):
        for key in (
            "hits",
            "played",
            "fall_s",
            "bits_per_min",
            "bits_per_min_with_pauses",
            "mutual_bits_per_min",
        ):
            assert round(own[key], 2) == game[key]
    assert [row["fall_s"] for row in report.json["runs"][1]["open_loop"]] == [0.5, 1.0]
    page = open_page(report.json["page"])
    assert "open-loop estimate" in page.inner_text("body") and page.locator("img").count() == 3
