"""What the checks found in a folder or a cohort: verdicts, findings with their remedies, and what stands out."""

from collections import defaultdict

from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import for_command
from engine.biomarkers.catalogue import CATALOGUE
from engine.errors import listed
from engine.night.outliers import Difference
from warehouse.cohort_checks import CohortChecks, Tally, same_recording_warning

_MOST_UNUSUAL = 5
_GROUP_NAMES = {
    "site": "Site {}",
    "folder": "The folder {}",
    "source": "The source {}",
    "pulse_source": "The pulse source {}",
}


def check_lines(checks: CohortChecks) -> list[str]:
    """For the end of an ingest, so the verdicts and what settles them come last."""
    lines = [f"Note on {count_of_nights(tally.nights)}, {_example(tally)}" for tally in checks.notices]
    if checks.on_pap:
        lines.append(f"Recorded on PAP: {count_of_nights(checks.on_pap)}, whose values are those under treatment.")
    lines += _unknown_labels(checks)
    for night in checks.unusual_nights[:_MOST_UNUSUAL]:
        lines.append(f"Unusual: {night['file']}: {' '.join(night['values'])}")
    if len(checks.unusual_nights) > _MOST_UNUSUAL:
        lines.append(f"Unusual: {len(checks.unusual_nights) - _MOST_UNUSUAL:,} more; the Data page lists them all.")
    lines += _differences(checks.differences)
    if any(checks.verdicts.values()):
        lines.append(_verdicts(checks))
    for tally in checks.findings:
        lines.append(
            f"  {tally.title}: {count_of_nights(tally.nights)}, {_example(tally)} {for_command(tally.remedy)}".rstrip()
        )
    return lines


def check_blocks(checks: CohortChecks) -> list[Block]:
    if not any(checks.verdicts.values()):
        return []
    blocks: list[Block] = [Text(_verdicts(checks))]
    if checks.findings:
        rows = [
            (tally.title, f"{tally.nights:,}", for_command(tally.remedy or tally.example)) for tally in checks.findings
        ]
        blocks.append(Table("Findings", ("Finding", "Nights", "What settles it"), rows))
    blocks += [Text(line) for line in _unknown_labels(checks)]
    if checks.same_recording:
        blocks.append(Text(same_recording_warning(checks.same_recording), "warning"))
    return blocks + [Text(line, "warning") for line in _differences(checks.differences)]


def count_of_nights(count: int) -> str:
    return "1 night" if count == 1 else f"{count:,} nights"


def _verdicts(checks: CohortChecks) -> str:
    return "Verdicts: " + ", ".join(f"{count:,} {verdict}" for verdict, count in checks.verdicts.items()) + "."


def _example(tally: Tally) -> str:
    return f"{'such as ' if tally.nights > 1 else ''}{tally.example_file}: {for_command(tally.example)}"


def _unknown_labels(checks: CohortChecks) -> list[str]:
    if not checks.unknown_labels:
        return []
    counts = listed(f"{label[:40]!r} ({count:,})" for label, count in checks.unknown_labels.items())
    return [f"Labels left out because they were not understood: {counts}. --label gives each its meaning."]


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
