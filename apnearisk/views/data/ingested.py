"""What an ingest did, in lines of text."""

from apnearisk.remedies import as_flag, worded
from apnearisk.views.data.night_checks import check_lines, count_of_nights
from apnearisk.views.data.unmatched import unmatched_report
from engine.errors import listed
from engine.findings import Spelling, Use
from warehouse.ingest import Ingested


def ingest_report(done: Ingested, spell: Spelling = as_flag) -> list[str]:
    lines = [
        f"Cohort {done.cohort}: {done.scored:,} scored, {done.unchanged:,} unchanged, {len(done.failed):,} failed; "
        f"{done.with_scoring:,} came with a scoring file."
    ]
    if done.with_several_nights:
        lines.append(
            "These subjects have several nights, of which the first usable one counts: "
            f"{listed(done.with_several_nights)}. If they are different people, name them with "
            f"{spell(Use('subject_pattern'))}."
        )
    return [
        *lines,
        *(f"Failed: {file}: {why.worded(spell)}" for file, why in done.failed.items()),
        *(f"Passed over: {file}: {reason}." for file, reason in done.passed_over.items()),
        *unmatched_report(done.without_row, done.without_recording),
        *(f"Warning on {count_of_nights(count)}: {worded(text, spell)}" for text, count in done.warnings.items()),
        *check_lines(done),
    ]
