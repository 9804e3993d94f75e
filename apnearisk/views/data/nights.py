"""What an ingest did, and what the checks found in many nights: verdicts, and findings with their remedies."""

from collections import defaultdict

from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import as_data_control, as_flag, worded
from apnearisk.views.data.contents import unmatched_report
from apnearisk.wording import counted
from engine.biomarkers.catalogue import CATALOGUE
from engine.errors import listed
from engine.findings import Spelling, Use
from engine.night.outliers import Difference
from warehouse.ingest import Ingested
from warehouse.review import CohortChecks, Tally, same_recording_warning

_MOST_UNUSUAL = 5
_GROUP_NAMES = {
    "site": "Site {}",
    "folder": "The folder {}",
    "source": "The source {}",
    "pulse_source": "The pulse source {}",
}


def _check_lines(checks: CohortChecks, spell: Spelling) -> list[str]:
    """For the end of an ingest, so the verdicts and what settles them come last."""
    lines = [f"Note on {_example(tally, spell)}" for tally in checks.notices]
    if checks.on_pap:
        lines.append(f"Recorded on PAP: {counted(checks.on_pap, 'night')}, whose values are those under treatment.")
    lines += _unknown_labels(checks, spell)
    for night in checks.unusual_nights[:_MOST_UNUSUAL]:
        lines.append(f"Unusual: {night['file']}: {' '.join(night['values'])}")
    if len(checks.unusual_nights) > _MOST_UNUSUAL:
        lines.append(f"Unusual: {len(checks.unusual_nights) - _MOST_UNUSUAL:,} more; the Data page lists them all.")
    lines += _differences(checks.differences)
    if any(checks.verdicts.values()):
        lines.append(_verdicts(checks))
    for tally in checks.findings:
        lines.append(f"  {tally.title}: {_example(tally, spell)} {worded(tally.remedy, spell)}".rstrip())
    return lines


def check_blocks(checks: CohortChecks) -> list[Block]:
    if not any(checks.verdicts.values()):
        return []
    blocks: list[Block] = [Text(_verdicts(checks))]
    if checks.findings:
        rows = [(t.title, f"{t.nights:,}", worded(t.remedy or t.example, as_data_control)) for t in checks.findings]
        blocks.append(Table("Findings", ("Finding", "Nights", "What settles it"), rows))
    blocks += [Text(line) for line in _unknown_labels(checks, as_data_control)]
    if checks.same_recording:
        blocks.append(Text(same_recording_warning(checks.same_recording), "warning"))
    return blocks + [Text(line, "warning") for line in _differences(checks.differences)]


def _verdicts(checks: CohortChecks) -> str:
    return "Verdicts: " + ", ".join(f"{count:,} {verdict}" for verdict, count in checks.verdicts.items()) + "."


def _example(tally: Tally, spell: Spelling) -> str:
    which = f"such as {tally.example_file}" if tally.nights > 1 else tally.example_file
    return f"{counted(tally.nights, 'night')}, {which}: {tally.example.worded(spell)}"


def _unknown_labels(checks: CohortChecks, spell: Spelling) -> list[str]:
    if not checks.unknown_labels:
        return []
    counts = listed(f"{label[:40]!r} ({count:,})" for label, count in checks.unknown_labels.items())
    remedy = spell(Use("label"))
    return [f"Labels left out because they were not understood: {counts}. {remedy} gives each its meaning."]


def _differences(differences: list[Difference]) -> list[str]:
    """A sentence for each group, with all of its biomarkers that differ."""
    by_group: dict[tuple[str, str], list[Difference]] = defaultdict(list)
    for difference in differences:
        by_group[difference.column, difference.level].append(difference)
    lines = []
    for (column, level), found in by_group.items():
        medians = "; ".join(
            f"{CATALOGUE[one.biomarker].label} {one.median:.1f} against {one.median_of_others:.1f} "
            f"{CATALOGUE[one.biomarker].unit}"
            for one in found
        )
        group = _GROUP_NAMES[column].format(repr(level))
        lines.append(
            f"{group} differs as a whole from the other nights (medians: {medians}). "
            "Check whether the cause is its patients, its devices or its scoring."
        )
    return lines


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
        *(f"Warning on {counted(count, 'night')}: {worded(text, spell)}" for text, count in done.warnings.items()),
        *_check_lines(done, spell),
    ]
