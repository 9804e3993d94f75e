"""What an ingest did, in lines of text."""

from apnearisk.views.data.unmatched import unmatched_report
from engine.errors import listed
from warehouse.ingest import Ingested


def ingest_report(done: Ingested) -> list[str]:
    several = (
        "Of these subjects there are several nights, and the first usable one counts: "
        f"{listed(done.with_several_nights)}. If they are different people, name them with --subject-pattern."
    )
    return [
        f"Cohort {done.cohort}: {done.scored:,} scored, {done.unchanged:,} unchanged, {len(done.failed):,} failed; "
        f"{done.with_scoring:,} came with a scoring file.",
        *[several] * bool(done.with_several_nights),
        *(f"Failed: {file}: {reason}" for file, reason in done.failed.items()),
        *(f"Passed over: {file}: {reason}." for file, reason in done.passed_over.items()),
        *(f"Warning on {count:,} night{'s' * (count > 1)}: {text}" for text, count in done.warnings.items()),
        *unmatched_report(done.without_row, done.without_recording),
    ]
