"""Many people's nights to a card for each, and one list with the worst first. The command and the page share this."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from apnearisk.api.cards import card_for, card_summary, chosen_reference, entries_for
from apnearisk.api.export import workbook
from apnearisk.api.json_values import plain
from apnearisk.api.night import as_paths, night_options, of_one_person, score_whole
from apnearisk.api.people import Entries, Found, PairedNight, Person, found_in
from apnearisk.api.source import Source
from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import for_page
from apnearisk.views.night.card import headline, name_of, rate_text
from apnearisk.views.night.risk_panel import horizon, is_only_an_illustration, model_line
from apnearisk.views.night.summary import finding_text, other_warnings, verdict_word
from apnearisk.views.night.tiles import marker_name
from apnearisk.wording import NONE, amount, counted, notes, plain_events
from engine.card.building import RESEARCH_USE, Card, Reference
from engine.card.placement import BURDENS, RESPONSES, distrust, gradable, unfit
from engine.card.several_nights import NamedNight, before_and_on_pap, latest_in_mean, mean_night
from engine.cohort import score2
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.isolation import on_all_cores
from engine.night.batch import failure
from engine.night.score import Options, ScoredNight
from engine.options import PathLike, options_of, with_keywords
from engine.tables.columns import in_sentence, label, unit, with_unit
from engine.writing import write_files

WORKBOOK = "worklist.xlsx"
Scored = ScoredNight | Finding  # or why it could not be scored
Progress = Callable[[int, int], None]  # how many are done, and of how many
CardMaker = Callable[[Person, list[NamedNight]], Card]


def _unseen(done: int, total: int) -> None:
    """No progress is shown."""


@dataclass(frozen=True)
class Row:
    person: Person
    files: list[str]
    nights: list[NamedNight]  # those that could be scored
    card: Card | None
    failures: list[Finding]

    @property
    def whose(self) -> str:
        """What the card is headed by. It always shows the ID."""
        subject_id, name = self.person.subject_id, name_of(self.nights)
        return name if name.startswith(f"{subject_id}.") or name == subject_id else f"{subject_id} ({name})"

    @cached_property
    def values(self) -> dict[str, float]:
        """The numbers that may be set against other people's. Risks are in percent."""
        if (card := self.card) is None:
            return {}
        values = gradable(card.night)
        if card.severity:  # the AHI may be an entered one
            values[card.severity.biomarker] = card.severity.value
        known = {key: value for key, value in values.items() if key in _MEASURES and not distrust(card.night, key)}
        if card.risk and not is_only_an_illustration(card) and (risks := horizon(card.risk)):
            years, own, *_ = risks
            known[f"risk_{years}y"] = 100 * own.risk
        if card.clinical_score.risk_10y is not None:
            known["score2"] = 100 * card.clinical_score.risk_10y
        return known

    @property
    def is_graded(self) -> bool:
        return self.card is not None and not unfit(self.card.night)

    @property
    def verdict(self) -> str:
        if self.card is None:
            return "no card"
        quality = self.card.night.quality
        titles = dict.fromkeys(in_sentence(finding.values["title"]) for finding in quality.findings)
        return verdict_word(quality.verdict or "") + (
            f" ({listed(titles, 1)})" if quality.verdict == "doubtful" else ""
        )

    @property
    def summary(self) -> str:
        if self.card is None:
            return " ".join(map(for_page, self.failures))
        return ("Simulated night. " if self.card.night.simulated else "") + headline(self.card)[0]


@dataclass(frozen=True)
class Problem:
    name: str  # of a person or a file
    kind: str  # such as "repeat the night", "could not be read" or "no match"
    reason: Finding | str


_MEASURES = ("ahi", "odi3", "t90", *BURDENS, *RESPONSES)
_PROBLEM_HEADINGS = ("Who or what", "Problem", "Reason")
_RISKS = {"risk_10y": "Risk in 10 years (%)", "risk_5y": "Risk in 5 years (%)", "score2": "SCORE2 (%)"}


@dataclass(frozen=True)
class Worklist:
    rows: list[Row]  # the worst first, then the nights that cannot be graded, then the people without a card
    ordered_by: str
    problems: list[Problem]
    notes: list[Finding | str]

    @property
    def lead(self) -> str:
        with_card = counted(sum(row.card is not None for row in self.rows), "card")
        if self.ordered_by in _RISKS:
            return f"{with_card}, worst first by {'SCORE2' if self.ordered_by == 'score2' else 'risk'}."
        return f"{with_card}, worst first by oxygen loss ({label(self.ordered_by)}), since not all have a risk."

    def table(self) -> pd.DataFrame:
        """The numbers are rounded as the cards round them."""
        on_cards = {marker.biomarker for row in self.rows if row.card for marker in row.card.markers}
        markers = [key for key in (*BURDENS, *RESPONSES) if key in (*on_cards, self.ordered_by)]
        headings = {key: with_unit(key) for key in ("ahi", "odi3", "t90")}
        headings |= {key: f"{marker_name(key)}, {label(key)} ({unit(key)})" for key in markers} | _RISKS
        columns: dict[str, list[Any]] = {
            "ID": [row.person.subject_id for row in self.rows],
            "Recording": [row.verdict for row in self.rows],
        }
        for key, heading in headings.items():
            if any(key in row.values for row in self.rows):
                columns[heading] = [_rounded(key, row.values[key]) if key in row.values else None for row in self.rows]
        return pd.DataFrame(columns | {"Summary": [row.summary for row in self.rows]})

    def needing_attention(self) -> list[Block]:
        lines = [(one.name, one.kind, one.reason) for one in self.problems]
        tables = [Table("Needs attention", _PROBLEM_HEADINGS, lines)] if lines else []
        return [*tables, *notes(" ".join(map(for_page, self.notes)))]

    def in_words(self) -> list[Block]:
        table = self.table()
        rows = table.astype(str).where(table.notna(), NONE).to_numpy().tolist()
        return [Text(self.lead, "lead"), Table("", list(table.columns), rows), *self.needing_attention()]

    def pdf_names(self) -> dict[Person, str]:
        """Names that differ on any file system."""
        names: dict[Person, str] = {}
        taken: set[str] = set()
        for person in sorted((row.person for row in self.rows if row.card), key=lambda one: one.subject_id):
            stem = name = re.sub(r"[^\w ().-]", "_", person.subject_id).strip(" .")[:100] or "card"
            while name.casefold() in taken:
                name = f"{stem} ({len(taken) + 1}){name.removeprefix(stem)}"
            taken.add(name.casefold())
            names[person] = f"{name}.pdf"
        return names

    def files(self, progress: Progress = _unseen) -> tuple[dict[str, bytes], list[Problem]]:
        """A PDF for each card and the workbook, by name; and all problems, with any card that could not be drawn."""
        files, problems, names = {}, list(self.problems), self.pdf_names()
        calls = {row.person: (row.card, row.whose) for row in self.rows if row.card}
        for done, (person, drawn) in enumerate(on_all_cores(_pdf, calls), 1):
            try:
                files[names[person]] = drawn.result()
            except (ApneaRiskError, RuntimeError) as error:
                problems.append(Problem(person.subject_id, "no PDF", str(error)))
            progress(done, len(calls))
        table = self.table()
        table["PDF"] = [name if (name := names.get(row.person)) in files else "" for row in self.rows]
        table["Files"] = [", ".join(row.files) for row in self.rows]
        lines = [(one.name, one.kind, for_page(one.reason)) for one in problems]
        sheets = {
            "worklist": table,
            "problems": pd.DataFrame(lines, columns=_PROBLEM_HEADINGS),
            "notes": pd.DataFrame({"Notes": list(map(for_page, [self.lead, *self.notes, RESEARCH_USE]))}),
        }
        return dict(sorted(files.items())) | {WORKBOOK: workbook(sheets, for_reading=True)}, problems

    def zipped(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in self.files()[0].items():
                archive.writestr(name, content)
        return buffer.getvalue()


def _rounded(key: str, value: float) -> float:
    if key in _RISKS:
        return round(value, 1)
    text = rate_text(value) if key in ("ahi", "odi3") else amount(key, value)
    return float(text.replace(",", "").replace("−", "-"))


def _pdf(card: Card, whose: str) -> bytes:
    from apnearisk.documents.pdf import card_pdf  # loads the typesetter

    return card_pdf(card, whose, latest_in_mean(card.nights))


def _score(recordings: list[Path], scorings: list[Path], options: Options) -> ScoredNight:
    """In this module, so that the same helper processes go on to draw the cards."""
    return score_whole(recordings[0], scorings, options, recordings[1:])


def score_all(
    wanted: Mapping[PairedNight, Options], paths: Mapping[str, Path], progress: Progress
) -> Iterator[tuple[PairedNight, Scored]]:
    calls = {}
    for night, options in wanted.items():
        own = replace(options, on_pap=options.on_pap or night.on_pap)
        calls[night] = [paths[key] for key in night.recordings], [paths[key] for key in night.scorings], own
    for done, (night, scoring) in enumerate(on_all_cores(_score, calls), 1):
        error = scoring.exception()
        yield (
            night,
            failure(error, paths[night.recordings[0]].name) if isinstance(error, Exception) else scoring.result(),
        )
        progress(done, len(calls))


def entries_among(known: Mapping[str, Any], reference: Source | Reference | None, night: ScoredNight) -> dict[str, Any]:
    """Those that the card asks for. A table may hold much else, and a measured AHI is never replaced."""
    asked = [name for name in entries_for(reference) if night.biomarkers.get(name) is None]
    return {name: known[name] for name in asked if name in known}


def worklist_of(
    found: Found,
    people: Sequence[Person],
    scored: Mapping[PairedNight, Scored],
    card_of: CardMaker,
    progress: Progress,
) -> Worklist:
    rows = []
    for done, person in enumerate(people, 1):
        rows.append(_row(found, person, scored, card_of))
        progress(done, len(people))
    graded = [row.values for row in rows if row.is_graded]
    # The two burdens are not comparable, so one of them orders everyone. Any night with SpO2 has the second.
    key = next((key for key in (*_RISKS, BURDENS[0]) if graded and all(key in one for one in graded)), BURDENS[1])

    def place(row: Row) -> tuple[bool, bool, float, str]:
        return row.card is None, not row.is_graded, -row.values.get(key, -1), row.person.subject_id

    rows.sort(key=place)
    return Worklist(rows, key, list(_problems(found, rows)), list(dict.fromkeys(_notes(found, rows))))


def _row(found: Found, person: Person, scored: Mapping[PairedNight, Scored], card_of: CardMaker) -> Row:
    nights, failures, card = [], [], None
    for night in person.nights:
        name, result = found.names[night.recordings[0]], scored[night]
        if isinstance(result, Finding):
            failures.append(result if name in str(result) else result.after(f"{name}:"))
        else:
            nights.append(NamedNight(name, result))
    try:
        found.require_one_patient(person)
        nights = of_one_person(nights)
        card = card_of(person, nights) if nights else None
    except ApneaRiskError as error:
        failures.append(error.finding)
    files = [found.names[key] for night in person.nights for key in (*night.recordings, *night.scorings)]
    return Row(person, files, nights, card, failures)


def _problems(found: Found, rows: Sequence[Row]) -> Iterator[Problem]:
    for row in rows:
        for one in row.nights:
            grave = [finding for finding in one.night.quality.findings if finding.severity == "unusable"]
            if grave:
                texts = [finding_text(finding, with_flags=False, name_withheld=False) for finding in grave]
                reason = " ".join([*texts, *other_warnings(one.night, with_flags=False)])  # the file may be cut short
                yield Problem(row.person.subject_id, "repeat the night", f"{one.name}: {reason}")
                continue
            for note in one.night.warnings:
                if note.kind == "record count" and note.values["count"] < note.values["claimed"]:
                    yield Problem(row.person.subject_id, "check the file", note.after(f"{one.name}:"))
    for row in rows:
        kind = "no card" if len(row.nights) == len(row.person.nights) else "could not be read"
        yield from (Problem(row.person.subject_id, kind, why) for why in row.failures)
    for key, why in found.unused([night for row in rows for night in row.person.nights]).items():
        yield Problem(found.names[key], "not used", why)
    if found.table:
        ids = [row.person.subject_id for row in rows]
        if lacking := sorted(set(ids) - set(found.table.rows)):
            yield Problem(listed(lacking, 500), "no match", f"No row of {found.table.file} has exactly this ID.")
        if spare := [subject_id for subject_id in found.table.rows if subject_id not in ids]:
            yield Problem(listed(spare, 40), "no match", f"In {found.table.file}, but no card has exactly this ID.")


def _notes(found: Found, rows: Sequence[Row]) -> Iterator[Finding | str]:
    if found.table:
        matched = sum(row.person.subject_id in found.table.rows for row in rows)
        yield f"{found.table.file} describes {matched:,} of these {counted(len(rows), 'person', 'people')}."
        yield from found.table.notes
        columns = {name for known in found.table.rows.values() for name in known}
        if lacking := [name for name in score2.NEEDS if name not in columns]:
            yield f"For SCORE2, it lacks the columns {listed(lacking)}."
    graded = [row for row in rows if row.is_graded]
    with_risk = sum(bool(row.values.keys() & {"risk_10y", "risk_5y"}) for row in graded)
    if 0 < with_risk < len(graded):
        counts = f"Only {with_risk:,} of {len(graded):,} have a risk from the night."
        yield f"{counts} An empty cell does not mean a low risk; the card says why it is empty."
    owners: dict[str, str] = {}
    for row in rows:
        for one in row.nights:
            first = owners.setdefault(repr((one.night.start, one.night.biomarkers)), row.person.subject_id)
            if first != row.person.subject_id and not unfit(one.night):
                yield f"{first} and {row.person.subject_id} have the same recording; check whose night it is."
        if row.card and row.card.night.quality.pulse_may_be_smoothed and row.values.keys() & RESPONSES:
            yield "Oximeters smooth the pulse, so a true pulse response may be larger. Each card says if this applies."
        if row.card and row.card.reference.saved:
            yield model_line(row.card.reference)
        if (card := row.card) and card.reference.simulated:
            yield f"The reference, {card.reference.cohort}, is simulated, so it gives no real person a risk."
        elif card and card.risk:
            outcome = plain_events(card.reference.outcome or "")
            yield f"The risk is of {outcome}, in the cohort “{card.reference.cohort}”. Each card gives its limits."


@dataclass(frozen=True)
class Cards:
    """What `cards` made."""

    _worklist: Worklist
    files: list[Path]

    @property
    def table(self) -> pd.DataFrame:
        """The worklist."""
        return self._worklist.table()

    def to_dict(self) -> dict[str, Any]:
        """What `apnearisk cards --json` prints."""
        worklist, names, written = self._worklist, self._worklist.pdf_names(), {one.name: one for one in self.files}
        each = [
            {
                "subject_id": row.person.subject_id,
                "files": row.files,
                "pdf": str(pdf) if (pdf := written.get(names[row.person])) else None,
                "verdict": row.card.night.quality.verdict,
                "simulated": row.card.night.simulated,
                "biomarkers": row.card.night.biomarkers,
                "before_and_on_pap": before_and_on_pap(row.nights),
                "card": card_summary(row.card),
            }
            for row in worklist.rows
            if row.card
        ]
        about = {name: getattr(worklist, name) for name in ("ordered_by", "problems", "notes")}
        return dict(plain({"cards": each, "worklist": str(written[WORKBOOK]), **about}))

    def __repr__(self) -> str:
        return f"<{self._worklist.lead} {counted(len(self._worklist.problems), 'problem')}; see table and to_dict()>"


@with_keywords(options_of(Options))
def cards(
    folder: PathLike,
    out: PathLike,
    *,
    people: PathLike | None = None,
    model: PathLike | None = None,
    db: PathLike | None = None,
    cohort: str | None = None,
    subject_pattern: str | None = None,
    pap_night: PathLike | Sequence[PathLike] = (),
    **keywords: Any,
) -> Cards:
    """A PDF for each person whose nights are in `folder`, and worklist.xlsx, both written to `out`. Nothing is stored.

    people: a table with a row for each person, matched by the exact ID. A night's ID is its file's name without ending.
    model, or db and cohort: what the nights are set against.
    subject_pattern: a regular expression whose first group is the ID. Nights with the same ID are one person's.
    pap_night: those of the folder's recordings that were made on PAP.
    """
    reference = chosen_reference(Path(db) if db else None, cohort, Path(model) if model else None)
    table, treated = Path(people) if people else None, as_paths(pap_night)
    return write_cards(Path(folder), Path(out), table, reference, subject_pattern, treated, night_options(keywords))[0]


def write_cards(
    folder: Path,
    out: Path,
    table: Path | None,
    reference: Source | Reference | None,
    pattern: str | None,
    pap_nights: Sequence[Path],
    options: Options,
    progress: Progress = _unseen,
) -> tuple[Cards, Worklist]:
    earlier = _earlier_pdfs(out)
    found, paths = found_in(folder, pattern, table, but=out)
    if not found.nights:
        raise ApneaRiskError(f"{folder} holds no recording{' that matches the subject pattern' if pattern else ''}.")
    entries = Entries()
    for file in pap_nights:
        entries.set_on_pap(_night_with(file, found, paths), on_pap=True)
    people = entries.people(found)
    wanted = {night: options for one in people for night in one.nights}
    steps = len(wanted) + 2 * len(people)

    def after(earlier: int) -> Progress:
        return lambda done, _: progress(earlier + done, steps)

    scored = dict(score_all(wanted, paths, after(0)))
    worklist = worklist_of(found, people, scored, partial(_card, found, reference), after(len(wanted)))
    files, problems = worklist.files(after(len(wanted) + len(people)))
    progress(steps, steps)
    out.mkdir(parents=True, exist_ok=True)
    write_files({out / name: content for name, content in files.items()})
    left = sorted(earlier - set(files))
    about_left = [f"{out} also holds PDFs that are not of this run: {listed(left)}."] if left else []
    worklist = replace(worklist, problems=problems, notes=[*worklist.notes, *about_left])
    return Cards(worklist, [out / name for name in files]), worklist


def _earlier_pdfs(out: Path) -> set[str]:
    """Only cards may be replaced, and never a lab's own reports."""
    if out.exists() and not out.is_dir():
        raise ApneaRiskError("{out} is a file; give {use} a folder.", out=str(out), use=Use("out"))
    names = {path.name for path in out.glob("*.pdf")}
    if names and not (out / WORKBOOK).is_file():
        text = "{out} holds PDFs but no earlier worklist, and they could be replaced; give {use} another folder."
        raise ApneaRiskError(text, out=str(out), use=Use("out"))
    return names


def _night_with(file: Path, found: Found, paths: Mapping[str, Path]) -> PairedNight:
    for night in found.nights:
        if any(file.resolve() == paths[key].resolve() or file.as_posix() == key for key in night.recordings):
            return night
    raise ApneaRiskError("{use} names none of the folder's recordings.", use=Use("pap_night", str(file)))


def _card(found: Found, reference: Source | Reference | None, person: Person, nights: list[NamedNight]) -> Card:
    night = mean_night(nights)
    return card_for(
        night, reference, values=entries_among(found.row(person.subject_id), reference, night), nights=nights
    )
