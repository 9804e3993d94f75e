"""What an import did, in lines of text."""

from apnearisk.views.data.unmatched import unmatched_report
from engine.errors import listed
from warehouse.importing import Imported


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
