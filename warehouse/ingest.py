"""Scoring a folder into the warehouse. Results are stored in small transactions, so a run can stop anywhere."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.night.batch import PASSING_FAILURES, Entry, Job, out_of_memory, run_job
from engine.night.parallel import run_all
from engine.night.score import Options
from engine.readers.folders import Folder, find_nights
from warehouse import cohorts
from warehouse.cohorts import CohortRow, all_cohorts
from warehouse.connection import writing
from warehouse.nights import failures, store
from warehouse.review import CohortChecks, cohort_checks, same_recording_warning

Progress = Callable[[int, int], None]  # done, of how many
IN_PROCESS = 0  # for `jobs`: no workers, as inside the dashboard
_MOST_NIGHTS = 300
_LONGEST_WAIT_S = 5


@dataclass(frozen=True)
class Ingested(CohortChecks):
    """What a run did. The checks are of all scored nights of the folder, the unchanged ones too."""

    cohort: str
    scored: int
    unchanged: int
    with_scoring: int
    with_several_nights: list[str]  # subjects
    failed: dict[str, Finding]  # file to reason
    passed_over: dict[str, str]
    warnings: dict[Finding, int]  # those that are neither a finding nor a notice, to the number of nights
    without_row: list[str]
    without_recording: list[str]


def in_batches(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Each batch is one transaction: large enough to be quick, and frequent enough that a stop loses little."""
    batch, since = [], time.monotonic()
    for entry in entries:
        batch.append(entry)
        if len(batch) >= _MOST_NIGHTS or time.monotonic() - since > _LONGEST_WAIT_S:
            yield batch
            batch, since = [], time.monotonic()
    if batch:
        yield batch


def _renamed(found: Folder, names: Mapping[str, str]) -> Folder:
    nights = [replace(files, subject_id=names.get(files.subject_id, files.subject_id)) for files in found.nights]
    return replace(found, nights=nights)


def _settled(db: Connection, cohort: CohortRow) -> dict[str, list[str | None]]:
    """The stamp and fingerprint, by path, of each night that would end the same way again."""
    rows = db.execute(
        """SELECT path, stamp, fingerprint FROM recordings
           WHERE cohort_id = ? AND (status = 'scored' OR NOT list_contains(?, failure->>'kind'))""",
        [cohort.id, list(PASSING_FAILURES)],
    ).fetchall()
    return {name: rest for name, *rest in rows}


def _forget_failures_that_are_gone(db: Connection, cohort: CohortRow, root: Path, present: Collection[str]) -> None:
    """A file that failed in this folder has since been removed or renamed, or is no longer taken for a recording."""
    failed = db.execute("SELECT id, path FROM recordings WHERE cohort_id = ? AND status = 'failed'", [cohort.id])
    gone = [key for key, name in failed.fetchall() if name not in present and Path(name).is_relative_to(root)]
    cohorts.delete_recordings(db, gone)


def ingest(
    path: Path,
    folder: Path,
    *,
    cohort: str | None = None,
    options: Options | None = None,
    subject_pattern: str | None = None,
    subject_names: Mapping[str, str] | None = None,
    uploaded: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda done, total: None,
) -> Ingested:
    """Scores the folder's new and changed nights into the cohort, which is made if need be.

    `subject_names` renames subjects whom the files cannot name, such as the owner of an uploaded PAP card.
    `uploaded` nights take the place of earlier uploads of the same subject and file name.
    """
    found = _renamed(find_nights(folder, subject_pattern), subject_names or {})
    if not found.nights:
        why = "".join(f"; {file.name}: {reason}" for file, reason in list(found.passed_over.items())[:3])
        raise ApneaRiskError(f"There is no recording (such as EDF, BDF or an oximeter's CSV) in {folder}{why}.")
    root = folder.resolve()
    present = {job.entry().path: job for job in (Job(files, options or Options()) for files in found.nights)}
    with writing(path) as db:
        row = cohorts.ensured(db, cohorts.name_to_write(all_cohorts(db), cohort))
        _forget_failures_that_are_gone(db, row, root, present)
        stored = _settled(db, row)
    to_do = []
    for name, job in present.items():
        stamp, fingerprint = stored.get(name, (None, None))
        if stamp is None or stamp != job.stamp():
            to_do.append(replace(job, stored_fingerprint=fingerprint))

    def results() -> Iterator[Entry]:
        done = (
            ((job, run_job(job)) for job in to_do)
            if jobs == IN_PROCESS
            else run_all(run_job, to_do, jobs=jobs, scheduler=scheduler)
        )
        skipped = len(present) - len(to_do)
        progress(skipped, len(present))
        for count, (job, entry) in enumerate(done, skipped + 1):
            progress(count, len(present))
            yield entry or replace(job.entry(), error=out_of_memory(Path(job.entry().path).name))

    scored, warnings, back = 0, Counter[Finding](), list[str]()
    for batch in in_batches(results()):
        with writing(path) as db:
            if all(other.name != row.name for other in all_cohorts(db)):
                raise ApneaRiskError(f"The cohort {row.name} was deleted during this ingest, which has stopped.")
            back += cohorts.deleted_among(
                db, row.name, (entry.subject_id for entry in batch if entry.night or entry.error)
            )
            store(path, row.name, batch, present=present, uploaded=uploaded)
        scored += sum(entry.night is not None for entry in batch)
        said = (warning for entry in batch if entry.night for warning in entry.night.warnings)
        alike = {str(warning): warning for warning in warnings}  # values may differ below the digits that are shown
        warnings.update(alike.setdefault(str(warning), warning) for warning in said if warning.severity == "warning")
        warnings = Counter(dict(warnings.most_common(100)))  # so that memory does not grow with the folder
    with cohorts.reading_cohort(path, row.name) as (db, row):
        failed = {name: why for name, why in failures(db, row).items() if name in present}
        without_row, without_recording = cohorts.unmatched(db, row)
        checks = cohort_checks(db, row, present)
    to_say = dict(warnings.most_common(5))
    if back:
        to_say[cohorts.brought_back(sorted(back))] = sum(files.subject_id in back for files in found.nights)
    if checks.same_recording:
        to_say[same_recording_warning(checks.same_recording)] = sum(map(len, checks.same_recording))
    return Ingested(
        cohort=row.name,
        scored=scored,
        unchanged=len(present) - scored - len(failed),
        with_several_nights=[subject for subject, n in Counter(f.subject_id for f in found.nights).items() if n > 1],
        with_scoring=sum(bool(files.scorings) for files in found.nights),
        failed={name.removeprefix(str(root)).lstrip("/\\"): error for name, error in failed.items()},
        passed_over={str(file.relative_to(root)): reason for file, reason in found.passed_over.items()},
        warnings=to_say,
        without_row=without_row,
        without_recording=without_recording,
        **vars(checks),
    )
