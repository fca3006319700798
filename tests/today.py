"""Importing this makes every day the same day for sessionkit.

A session is named after today, and the simulated pilot's signals follow from that name.
"""

import datetime
import sys
from types import SimpleNamespace

from sessionkit.storage import workspace

TODAY = "2026-06-15"
PRELUDE = f"import runpy; runpy.run_path({__file__!r})"
"""Python that does the same for another process."""
SESSIONKIT = [sys.executable, "-c", f"{PRELUDE}; from sessionkit.cli.main import main; main()"]


class FixedDate(datetime.date):
    @classmethod
    def today(cls):
        return cls.fromisoformat(TODAY)


workspace.datetime = SimpleNamespace(date=FixedDate)
