"""What `sessionkit tune` prints, and its page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import PACE_NAMES
from sessionkit.paradigms.race.tuning import PACES_S, Choice, Tuning
from sessionkit.paradigms.race.tuning_costs import Limits, RunScore, TuningRun
from sessionkit.reports.colours import BLUE, GREEN, GREY, INK, RED, SKY
from sessionkit.reports.figures import captioned, styled, subplots
from sessionkit.reports.page import Figure, Page, Section, Table, Tone, percent
from sessionkit.times import counted, in_seconds
from sessionkit.trials.control import CONTROL_HEADER, Control, control_cells, control_lines

_OPEN_LOOP = (
    "This is open loop: the trials stay as recorded and the pilot cannot react. It promises no race time."
)
_PER_PAD = (
    "Within limits, the time per pad decides. It counts about 4 s for a right first command, 11 s for none and 19 s "
    "for a wrong one, and 1.2 s more for ten idle commands per minute."
)
_CUT_SHORT = (
    "A trial that ended at a hit leaves no time for a later command, so careful settings miss too many."
)
_DRAWN_PACES = {0: (SKY, ":"), 3: (BLUE, "-"), 5: (GREY, "--")}
_PANELS = (
    "Right first command (% of trials)",
    "Wrong first command (% of trials)",
    "Time to a right command (s)",
    "Commands per minute while idle",
)
_TICKS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.995)
_OFTEN_BLOCKED, _FEW_TRIALS, _LEAST_RIGHT = 0.25, 40, 0.1


@dataclass(frozen=True)
class TuningReport:
    tuning: Tuning
    model: Model
    limits: Limits
    runs: Sequence[TuningRun]

    @property
    def classes(self) -> Sequence[str]:
        return self.model.classes

    @property
    def refusal(self) -> str:
        """Why the tuned model is not to be put in use, if it is not."""
        if self.limits.excess(self.tuning.after.control):
            return f"No setting keeps to {self._limit_words}"
        if self.tuning.worse:
            return self._why_worse
        held_out = self.tuning.held_out
        control = held_out.control if held_out and held_out.cued_trials else None
        if control and control.right <= max(control.wrong, _LEAST_RIGHT * control.trials):
            return "On the held-out trials the tuned settings are hardly better than sending nothing"
        return "The figures are of the model's own training trials" * all(
            run.seen and not run.race for run in self.runs if len(run.cues)
        )

    @property
    def _why_worse(self) -> str:
        tuning = self.tuning
        unseen, before = tuning.held_out or tuning.after, tuning.before
        if tuning.new == tuning.old:
            return "No other setting did better"
        if self.limits.excess(unseen.control) > self.limits.excess(before.control):
            return "On the held-out trials the tuned settings are further over the limits than the old ones"
        if unseen.pad_errors > before.pad_errors and not self.limits:
            return "In the held-out races the tuned settings have more wrong commands and missed pads"
        return "On the held-out trials the tuned settings would take longer per pad"

    @property
    def _limit_words(self) -> str:
        wrong, idle = self.limits.wrong_share, self.limits.idle_per_min
        parts = [f"at most {100 * wrong:g}% wrong first commands"] if wrong is not None else []
        return " and ".join(
            parts + ([f"at most {idle:g} idle commands per minute"] if idle is not None else [])
        )

    def figures(self, score: RunScore | None) -> dict[str, object] | None:
        """For JSON. Of races alone, the counts are of all commands and pads, and otherwise of first commands."""
        if score is None:
            return None
        control, pads = score.control.note(), score.pads
        if score.cued_trials:
            return {**control, "triggered": control["right"], "control": control}
        return {
            "right": pads.right,
            "wrong": pads.wrong,
            "triggered": pads.triggered,
            "missed": pads.missed,
            "time_to_command_s": pads.median_s if pads.times_s else None,
            "idle_commands_per_min": control["idle_commands_per_min"],
            "control": control,
        }

    def rows(self) -> list[tuple[str, ...]]:
        """A header, and then a row for each setting and figure."""
        tuning, raced = self.tuning, bool(self.tuning.before.pad_count)
        names = (
            "right commands in races",
            "wrong commands in races",
            "pads triggered",
            "pads missed",
        ) * raced
        columns = [
            (
                "",
                *(f"threshold {name}" for name in self.classes),
                " or ".join(dict.fromkeys(PACE_NAMES[each.rule] for each in (tuning.old, tuning.new))),
                *CONTROL_HEADER,
                *names,
                "estimated time per pad",
            )
        ]
        for title, choice, score in (
            ("before", tuning.old, tuning.before),
            ("after", tuning.new, tuning.after),
            ("held out", None, tuning.held_out),
        ):
            if score:
                pads = (score.pads.right, score.pads.wrong, score.pads.triggered, score.pads.missed) * raced
                settings = _settings(choice) if choice else [""] * (len(self.classes) + 1)
                columns.append(
                    (
                        title,
                        *settings,
                        *control_cells(score.control),
                        *map(str, pads),
                        f"{score.seconds / score.size:.2f} s",
                    )
                )
        return list(zip(*columns, strict=True))

    def notes(self) -> Iterator[str]:
        tuning, held_out = self.tuning, self.tuning.held_out
        if tuning.new == tuning.old and not tuning.worse:
            yield "No other setting did better, so the new model decides as the old one did."
        if tuning.new.rule != tuning.old.rule:
            yield f"Before is under the rule {tuning.old.rule}. After and held out are under {tuning.new.rule}."
        decision = self.model.pipeline.decision
        if more := decision.cycle or (decision.pair,) * bool(decision.pair):
            yield f"The new model keeps the commands that it was tuned with: {', '.join(more)}."
        if held_out:
            yield "Held out: each part of the runs under settings that were tuned without it. Trust those figures most."
            yield control_lines(held_out.control.note())[1]
        elif not any(run.seen for run in self.runs):
            yield "One race or short run flatters the result. With two, it is checked on what the search did not see."
        if self.limits and not self.limits.excess(tuning.after.control):
            broken = held_out and self.limits.excess(held_out.control)
            yield f"The new settings keep to {self._limit_words} on these runs" + (
                ", but not on the held-out trials. Leave a margin, or tune on more runs." if broken else "."
            )
        if self.limits and held_out and held_out.seconds > tuning.before.seconds and not self.refusal:
            yield "The new settings are slower per pad than the old ones. They are taken because the limits come first."
        if (trials := tuning.before.control.trials) < _FEW_TRIALS and tuning.before.cued_trials:
            yield f"With only {counted(trials, 'trial')}, a small difference is luck. More runs make it surer."
        blocked = np.concatenate([run.blocked_in_trials for run in self.runs])
        if len(blocked) and blocked.mean() > _OFTEN_BLOCKED:
            yield f"The artifact guard blocked {blocked.mean():.0%} of the trials' time, which no threshold can change."
        if tuning.before.cued_trials:
            yield _PER_PAD
        yield from tuning.before.control.guesses
        yield _OPEN_LOOP

    def page(self, subject: str, simulated: bool) -> Page:
        tuning, (header, *rows) = self.tuning, self.rows()
        shown, before = (tuning.held_out or tuning.after).control, tuning.before.control
        where = "On held-out trials" if tuning.held_out else "On the trials that it was tuned on"
        verdict = (
            f"{where}, tuning takes the right first commands from {before.right} to {shown.right} of {shown.trials}, "
            f"and the wrong ones from {before.wrong} to {shown.wrong}."
        )
        tone: Tone = "warning" if self.refusal or not tuning.held_out else "neutral"
        which = "held out" if tuning.held_out else "after"
        facts = [
            (f"right first, {which}", percent(shown.right / max(shown.trials, 1), 0)),
            (f"wrong first, {which}", percent(shown.wrong / max(shown.trials, 1), 0)),
            ("time to command", in_seconds(shown.time_to_command_s)),
            ("idle commands per minute", control_cells(shown)[2]),
        ]
        trade = Table(
            (*(f"threshold {name}" for name in self.classes), PACE_NAMES[tuning.new.rule], *CONTROL_HEADER),
            [(*_settings(choice), *control_cells(control)) for choice, control in tuning.trade.items()],
            f"Every setting of the lines, and of the other {PACE_NAMES[tuning.new.rule]} times",
            folded=True,
        )
        sections = [
            Section("Speed against errors", [self._figure(), trade]),
            Section(
                "Before and after", [Table(header, rows), *[_CUT_SHORT] * bool(tuning.before.cued_trials)]
            ),
        ]
        reasons = [*[f"{self.refusal}, so the old model stays in use."] * bool(self.refusal), *self.notes()]
        return Page("Tuning", subject, verdict, sections, tone, reasons, facts, simulated)

    @styled()
    def _figure(self) -> Figure:
        tuning = self.tuning
        canvas, grid = subplots(5.2, 2, 2, sharex=True)
        marks = [
            ("before", tuning.old, tuning.before, "o", INK),
            ("after", tuning.new, tuning.after, "s", GREEN),
        ]
        marks += [("held out", tuning.new, tuning.held_out, "D", RED)] if tuning.held_out else []
        wrong_limit = None if self.limits.wrong_share is None else 100 * self.limits.wrong_share
        for panel, (axes, title) in enumerate(zip(grid.flat, _PANELS, strict=True)):
            for place_in_list, (colour, style) in _DRAWN_PACES.items():
                pace_s = PACES_S[tuning.new.rule][place_in_list]
                line = [(choice, each) for choice, each in tuning.trade.items() if choice.pace_s == pace_s]
                places = (
                    [self._level(choice) for choice, _ in line],
                    [_heights(each)[panel] for _, each in line],
                )
                axes.plot(*places, style, color=colour, label=f"{PACE_NAMES[tuning.new.rule]} {pace_s:.3g} s")
            for name, choice, score, marker, colour in marks:
                place = self._level(choice), _heights(score.control)[panel]
                axes.plot(
                    *place, marker, color=colour, mec="white", ms=7, label=name, clip_on=False, zorder=3
                )
            if (limit := (None, wrong_limit, None, self.limits.idle_per_min)[panel]) is not None:
                axes.axhline(limit, color=INK, linewidth=0.7, label="limit")
            axes.set(title=title, ylim=(0, 100 if panel < 2 else None))
            axes.grid(True)
        ticks = {_log_odds(share): f"{share:g}" for share in _TICKS}
        low, high = grid[0, 0].get_xlim()
        shown = {place: text for place, text in ticks.items() if low <= place <= high}
        grid[0, 0].set_xticks(list(shown), list(shown.values()))
        canvas.supxlabel("Thresholds, from bold to careful (their mean in log odds)")
        named = {
            name: handle
            for axes in grid.flat
            for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        canvas.legend(named.values(), named, loc="outside upper center", ncols=len(named), columnspacing=1.2)
        unfitted = " No line was fitted to these runs." * (not any(run.seen for run in self.runs))
        return captioned(
            canvas,
            f"Each line raises or lowers the model's thresholds together.{unfitted} Careful settings send fewer wrong "
            "and idle commands, but later and fewer right ones. To choose, give tune --max-wrong or --max-idle.",
        )

    def _level(self, choice: Choice) -> float:
        """The mean log odds of the thresholds that send a command."""
        pairs = zip(self.classes, choice.thresholds, strict=True)
        return float(
            np.mean(
                [_log_odds(value) for name, value in pairs if name not in self.model.pipeline.decision.silent]
            )
        )


def _log_odds(share: float) -> float:
    share = min(max(share, 0.001), 0.999)
    return math.log(share / (1 - share))


def _settings(choice: Choice) -> list[str]:
    return [*(f"{value:.3f}" for value in choice.thresholds), f"{choice.pace_s:.3g} s"]


def _heights(control: Control) -> list[float]:
    """For each of the panels."""
    shares = (100 * count / max(control.trials, 1) for count in (control.right, control.wrong))
    return [
        math.nan if each is None else each
        for each in (*shares, control.time_to_command_s, control.idle_per_min)
    ]
