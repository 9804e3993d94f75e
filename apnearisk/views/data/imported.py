"""What an import understood and did, said back in counts."""

from collections.abc import Callable
from functools import partial

from apnearisk.blocks import Figure, Table
from apnearisk.remedies import for_command, for_page
from apnearisk.views.data.contents import unmatched_report
from engine.cohort.outcomes import FollowUp
from engine.errors import listed
from engine.findings import Finding
from engine.tables.columns import outcome_label, paired_outcomes
from warehouse.importing import Counts, Imported, Undone

# By a finding's kind, its template on the page, where the command's tells how to type an option.
_ON_THE_PAGE = {
    "how_to_type": "",
    "give": "use {use}",
    "give_first": "Use {use}",
    "check_unit": "check its unit under {use}",
    "new_cohort": "a new cohort",
    "read_records": "{use}",
    "recode_source": "say what each value means under {use}",
    "recode_unread": "; {give}",
    "several_censored": "Outcome {name}: in {status}, {censored} all count as censored. A value may also be a "
    "competing event, or one of the {use}.",
    "undo": "An import can be taken back with “Take back the last import”.",
    "which_dates": "could have the day or the month first; say which under {use}.",
    "which_decimal": "could be a fraction or thousands; settle it under {use}.",
    "which_event": "say which value is the event, under {declare} or {recode}.",
}


def on_page(finding: Finding) -> str:
    values = {name: on_page(value) if isinstance(value, Finding) else value for name, value in finding.values.items()}
    return for_page(Finding(finding.kind, _ON_THE_PAGE.get(finding.kind, finding.template), finding.severity, **values))


def import_report(done: Imported, worded: Callable[[Finding], str] = for_command) -> list[str]:
    lines = [_headline(done), f"Outcomes: {listed(done.outcomes) or 'none yet'}."]
    lines += [f"  {name}: {_follow_up(counts)}" for name, counts in done.follow_up.items()]
    if done.known_columns:
        lines += ["Columns:", *(f"  {name}: {text}" for name, text in done.known_columns.items())]
    if others := _other_columns(done):
        lines.append(f"Other columns, usable as biomarkers, covariates or filters: {listed(others, 100)}.")
    lines.append(changes_line(done))
    lines += [f"Notice: {worded(warning)}" for warning in done.warnings]
    if done.with_recording:
        lines += unmatched_report(done.without_row, done.without_recording)
    return lines


def _headline(done: Imported) -> str:
    start = f"Dry run, nothing was written. Cohort {done.cohort}" if done.dry_run else f"Cohort {done.cohort}"
    verb = "would be imported" if done.dry_run else "imported"
    source = f" from {done.rows:,} rows" if done.rows != done.subjects else ""
    return (
        f"{start}: {done.subjects:,} subjects {verb}{source}, {done.new_subjects:,} of them new, with "
        f"{len(done.columns)} columns."
    )


def _other_columns(done: Imported) -> list[str]:
    outcomes = (*done.outcomes, *paired_outcomes(done.columns))
    in_outcomes = {f"{name}_{part}" for name in outcomes for part in ("days", "event")}
    return [name for name in done.columns if name not in ("subject_id", *done.known_columns, *in_outcomes)]


def changes_line(done: Imported) -> str:
    line = f"Stored values that change: {sum(done.changed_values.values()):,}."
    events = [f"{outcome} {count:,}" for outcome, count in done.new_events.items() if count]
    return f"{line} New events: {listed(events)}." if events else line


def _follow_up(counts: Counts) -> str:
    text = f"{counts.events:,} events, {counts.censored:,} censored, {counts.competing:,} competing"
    if counts.unknown:
        text += f", {counts.unknown:,} unknown"
    if counts.median_years is not None:
        text += f"; follow-up median {_years(counts.median_years)} years, longest {_years(counts.longest_years)}"
    return text


def _years(years: float | None) -> str:
    if years is None:
        return "–"
    return f"{years:.1f}" if years >= 1 else f"{years:.2f}"


def follow_up_table(done: Imported) -> Table:
    rows = []
    for name, counts in done.follow_up.items():
        subjects = [f"{count:,}" for count in (counts.events, counts.censored, counts.competing, counts.unknown)]
        rows.append([outcome_label(name), *subjects, _years(counts.median_years), _years(counts.longest_years)])
    headings = ["Outcome", "Events", "Censored", "Competing", "Unknown", "Median years", "Longest"]
    return Table("Follow-up of the whole cohort", headings, rows)


def columns_table(done: Imported) -> Table:
    return Table("Columns that analyses know", ["Column", "Values"], list(done.known_columns.items()))


def survival_figure(outcome: str, times: FollowUp) -> Figure:
    """Everyone in one curve. With competing events it is the cumulative incidence, which 1 - survival overstates."""
    from apnearisk.charts import plots, theme  # late, so that the command loads neither Altair nor SciPy
    from engine.models.incidence import aalen_johansen, kaplan_meier

    years, status = times.years[times.known], times.status[times.known]
    competes = bool((status == 2).any())
    steps = aalen_johansen(years, status) if competes else kaplan_meier(years, status)
    shown = steps.thinned()
    series = [plots.Series("Everyone", theme.NEUTRAL, shown.years, shown.value)]
    y_title = "Cumulative incidence" if competes else "Free of the event"
    chart = partial(plots.curves, series, "Years", y_title, steps=True, shares=True, height=170)
    return Figure(outcome_label(outcome), chart, half=True)


def undo_report(done: Undone) -> list[str]:
    taken_back = f"The import of {done.file} was taken back."
    if done.cohort_removed:
        return [f"{taken_back} It had made the cohort {done.cohort}, which is gone."]
    return [
        f"{taken_back} Cohort {done.cohort} has {done.subjects:,} subjects with a row, as before it.",
        f"Earlier imports that can be taken back: {done.earlier_imports}.",
    ]
