"""Whether a scoring fits its recording, and whether two files are one scoring."""

from collections.abc import Sequence

import numpy as np

from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.clock import OVERRUN_S
from engine.readers.scorings.source import Source
from engine.recording import Annotation

_LONGEST_USUAL_ENTRY_S = 3600


def check_fit(source: Source, notes: Sequence[Annotation], duration_s: int, remarks: list[Finding]) -> None:
    for note in notes:
        if note.duration_s < 0:
            raise ApneaRiskError(f"In {source.name}, {note.label!r} at {note.onset_s:g} s ends before it starts.")
    overrun_s = max((max(-note.onset_s, note.onset_s + note.duration_s - duration_s) for note in notes), default=0)
    if overrun_s > OVERRUN_S and not source.may_overrun:
        if np.median([note.duration_s for note in notes]) > _LONGEST_USUAL_ENTRY_S:
            raise ApneaRiskError(
                f"The scoring in {source.name} reaches {overrun_s / 60:,.0f} minutes outside the recording, and most "
                "of its entries would last over an hour. If its times count samples or milliseconds, give them in "
                "seconds."
            )
        raise ApneaRiskError(
            f"The scoring in {source.name} lies up to {overrun_s / 60:,.0f} minutes outside the recording of "
            f"{duration_s / 60:,.0f} minutes, so it seems to belong to another one; check both files' dates, times "
            "and time zones."
        )
    if overrun_s >= 1:
        text = "The scoring in {file} overruns the recording and was clipped."
        remarks.append(Finding("scoring clipped", text, file=source.name))


def disagreement(sources: Sequence[Source], what: str) -> ApneaRiskError:
    names = " and ".join(source.name for source in sources)
    return ApneaRiskError(f"{names} disagree on the {what}, so they are different scorings; give only one.")
