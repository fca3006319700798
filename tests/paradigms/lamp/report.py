from sessionkit.reports.page import Page, Section
from sessionkit.reports.request import Report, load_runs


def build(request):
    paths = request.paths("lamp")
    lit = sum(run.about.details["results"]["lamps_lit"] for run in load_runs(paths).values())
    verdict = f"{lit} lamps were lit."
    return Report(
        [verdict], {"lit": lit}, Page("Lamps", request.subject(paths), verdict, [Section("All", [verdict])])
    )
