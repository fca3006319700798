"""The table of paradigms. To add one, give it a folder here and a line below."""

from sessionkit.protocols.paradigm import ParadigmTable

PARADIGMS = ParadigmTable(
    (
        "sessionkit.paradigms.free",
        "sessionkit.paradigms.rest",
        "sessionkit.paradigms.cued.paradigm",
        "sessionkit.paradigms.race.paradigm",
        "sessionkit.paradigms.basket.paradigm",
        "sessionkit.paradigms.hybrid.paradigm",
        "sessionkit.paradigms.drive.paradigm",
    )
)
