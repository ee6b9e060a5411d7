"""Telling a simulator that has broken down from one that crashes at the points it is given."""

from collections import defaultdict
from collections.abc import Sequence

from bayeskrig._analyses.sequential.journal import Run

# After so many failures in a row, a run that once ended is made again, as a control.
_SUSPICIOUS = 9


class Breakdowns:
    """If the control ends, the points were to blame. If it fails too, the simulator was.

    Runs go by their numbers, and each level is watched apart. The `blameless` runs failed in a
    breakdown. `fault` is a sentence if the study must stop, and `next_control` a run to make again.
    """

    def __init__(self, runs: Sequence[Run]):
        self.controls: list[int] = []
        self.blameless: list[int] = []
        self.next_control: int | None = None
        self.fault = ""
        streaks, last_good = defaultdict[str | None, list[int]](list), dict[str | None, int]()
        for number, run in enumerate(runs):
            streak, good = streaks[run.level], last_good.get(run.level)
            is_due = run.batch > 0 and len(streak) >= _SUSPICIOUS
            is_control = is_due and good is not None and run.point == runs[good].point
            if is_control:
                self.controls.append(number)
            self.fault = ""
            if run.values:
                last_good[run.level], streaks[run.level] = number, []
            elif run.error is not None:
                streak.append(number)
                if is_control:
                    self.blameless += streak
                if is_control or (is_due and good is None):
                    self.fault = f"{len(streak)} runs in a row crashed. The last said: {run.error}"
        for level, streak in streaks.items():
            if len(streak) >= _SUSPICIOUS and level in last_good:
                self.next_control = last_good[level]
