"""What an ingest or an import did, in lines of text."""

from engine.errors import listed
from warehouse.importing import Imported
from warehouse.ingest import Ingested


def unmatched_report(without_row: list[str], without_recording: list[str]) -> list[str]:
    lines = []
    for subjects, what in (
        (without_row, "a recording but no row in a table"),
        (without_recording, "a row but no scored recording"),
    ):
        if subjects:
            lines.append(
                f"{len(subjects):,} subject{' has' if len(subjects) == 1 else 's have'} {what}: {listed(subjects, 8)}."
            )
    rows = {subject.lstrip("0").casefold(): subject for subject in without_recording}
    if near := next((subject for subject in without_row if subject.lstrip("0").casefold() in rows), None):
        lines.append(
            f"{near!r} and {rows[near.lstrip('0').casefold()]!r} differ only in case or leading zeros, but must "
            "match exactly."
        )
    return lines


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


def import_report(done: Imported) -> list[str]:
    return [
        (
            f"Cohort {done.cohort}: {done.subjects:,} subjects imported, {done.new_subjects:,} of them new, with "
            f"{len(done.columns)} columns."
        ),
        f"Outcomes: {listed(done.outcomes) or 'none yet'}.",
        *(f"Notice: {warning}" for warning in done.warnings),
        *unmatched_report(done.without_row, done.without_recording),
    ]
