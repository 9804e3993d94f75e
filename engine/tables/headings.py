"""Which of our columns each of a table's headings is."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from engine.errors import ApneaRiskError, listed, unknown
from engine.findings import Use
from engine.readers.text import number, words
from engine.tables.columns import COLUMNS, plain_name, standard_name
from engine.tables.mapping import Mapping
from engine.tables.notices import Problems

DERIVED = ("ahi_class", "sleep_class")
_REMARK = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")
_HARMLESS_REMARKS = ("y", "yrs", "events h", "events hour", "per hour", "yes no", "y n", "m f", "minutes", "0 1")
# These name the subjects only where no surer column does. Of several, the earliest in this list counts.
_OTHER_IDS = (
    "record_id", "recordid", "usubjid", "subjid", "participant", "patid", "pat_id", "ptid", "pt_id", "pid", "person_id",
    "patient_number", "patient_no", "subject_number", "subject_no", "patient_identifier", "bcr_patient_barcode",
    "case_id", "mrn", "seqn", "eid", "randid", "study_id", "studyid", "study_number",
)  # fmt: skip
_MOST_NUMBERS_IN_CODEBOOK = 0.4  # as a share of its cells
_UNIT_WORDS = {
    "seconds": "seconds secs sec",  # "second" is more often the second event
    "minutes": "minutes minute mins min",
    "hours": "hours hour hrs hr heures stunden",
    "days": "days day jours tage dias",
    "weeks": "weeks week wks wk semaines wochen",
    "months": "months month mos mo mths mth mois monate meses",
    "years": "years year yrs yr annees jahre anos",
}


def suggested_name(heading: str) -> str:
    """A remark in brackets is dropped only if it cannot change the meaning: "Age (months)" is not age."""
    if remarked := _REMARK.fullmatch(heading):
        name = standard_name(remarked[1])
        if name in COLUMNS and words(remarked[2]) in (words(COLUMNS[name].unit), *_HARMLESS_REMARKS):
            return name
    return standard_name(heading)


def names_for(headings: list[str], mapping: Mapping) -> list[list[str]]:
    """Our names for each heading; none for a column that is left out."""
    plain = [plain_name(heading) for heading in headings]
    explicit = {name for theirs in plain for name in mapping.columns.get(theirs, [])}
    explicit |= {name for name in plain if name not in mapping.columns}
    names = []
    for position, (heading, theirs) in enumerate(zip(headings, plain, strict=True), 1):
        if theirs in mapping.columns:
            names.append(mapping.columns[theirs])
        elif not theirs and f"column_{position}" in mapping.columns:
            names.append(mapping.columns[f"column_{position}"])
        elif mapping.keep == "mapped":
            names.append([])
        else:  # a synonym gives way to the column that bears the name itself
            suggested = suggested_name(heading)
            names.append([(theirs if suggested in explicit else suggested) or f"column_{position}"])
    if not any("subject_id" in ours for ours in names):
        for other in [other for other in _OTHER_IDS if other in plain and other not in mapping.columns][:1]:
            names[plain.index(other)] = ["subject_id"]
    return [[name for name in ours if name not in DERIVED] for ours in names]


def names_subjects(headings: list[str], mapping: Mapping) -> int:
    """How surely: 0 not at all, 1 by a heading such as "Study ID", 2 by subject_id, a synonym or the mapping."""
    names = names_for(headings, mapping)
    naming = [plain_name(heading) for heading, ours in zip(headings, names, strict=True) if "subject_id" in ours]
    return max((1 if name in _OTHER_IDS and name not in mapping.columns else 2 for name in naming), default=0)


def is_codebook(rows: Sequence[Sequence[str]], other_headings: Collection[str] = ()) -> bool:
    """Whether these rows describe a table's columns: one of their first columns lists names of columns, each once."""
    filled = [cell for row in rows for cell in row if cell]
    if sum(number(cell) is not None for cell in filled) > _MOST_NUMBERS_IN_CODEBOOK * len(filled):
        return False
    others = {plain_name(heading) for heading in other_headings if heading[:1].isalpha()}
    for position in range(3):
        cells = [row[position] for row in rows if len(row) > position and row[position]]
        known = [name for name in map(standard_name, cells) if name in COLUMNS]
        if len(set(known)) == len(known) >= (2 if "subject_id" in known else 3):
            return True
        if len(others.intersection(map(plain_name, cells))) > max(2, len(cells) / 2):
            return True
    return False


def words_of(heading: str) -> str:
    """Also of a heading that joins its words: DiagnosisID is "diagnosis id"."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))


def unit_named_in(heading: str) -> list[str]:
    """The units of time that a heading names. Those in "per day" and "5 year" are not the column's unit."""
    own = re.sub(r"\b(per|a|first|\d+) \w+", "", words_of(heading)).split()
    return [unit for unit, spellings in _UNIT_WORDS.items() if set(own) & set(spellings.split())]


def position_of(wanted: str, headings: list[str], names: list[list[str]]) -> int | None:
    """A column that an option names, by its heading or by our name for it."""
    if wanted in headings:
        return headings.index(wanted)
    plain = [plain_name(heading) for heading in headings]
    if plain_name(wanted) in plain:
        return plain.index(plain_name(wanted))
    return next((position for position, ours in enumerate(names) if standard_name(wanted) in ours), None)


def check_required(headings: list[str], mapping: Mapping) -> None:
    plain = [plain_name(heading) for heading in headings]
    unnamed = [f"column_{position}" for position, name in enumerate(plain, 1) if not name]
    for theirs in mapping.required:
        if theirs not in plain + unnamed:
            raise unknown("column", theirs, headings)


def told_apart(headings: list[str], names: list[list[str]], problems: Problems) -> list[list[str]]:
    """Numbers the later ones among columns of one name. Where analyses know that name, the user must choose."""
    counts = Counter(name for ours in names for name in ours)
    repeated = [name for name, count in counts.items() if count > 1]
    for name in repeated:
        outcome = re.sub(r"_(days|event)$", "", name)
        if name in COLUMNS or (outcome != name and f"{outcome}_days" in counts and f"{outcome}_event" in counts):
            same = listed(repr(heading) for heading, ours in zip(headings, names, strict=True) if name in ours)
            what = "The columns {same} would all be {name}; rename one, or leave it out with {use}."
            raise ApneaRiskError(what, same=same, name=name, use=Use("map", "THEIRS="))
    if repeated:
        what = "Several columns are named {names}; the later ones end in _2, _3 and so on."
        problems.add("repeated_headings", what, names=listed(repeated))
    taken: set[str] = set()

    def free(name: str) -> str:
        numbered, number = name, 1
        while numbered in taken or (number > 1 and numbered in counts):
            number += 1
            numbered = f"{name}_{number}"
        taken.add(numbered)
        return numbered

    return [[free(name) for name in ours] for ours in names]


def under_our_names(mapping: Mapping, headings: list[str], names: list[list[str]]) -> Mapping:
    """A recoding may name a renamed column as the file does."""
    ours, values = [name for own in names for name in own], dict(mapping.values)
    theirs = {standard_name(heading): own for heading, own in zip(headings, names, strict=True)}
    for heading, own in theirs.items():
        if own and heading not in ours and heading in values:
            codes = values.pop(heading)
            values |= {name: codes | values.get(name, {}) for name in own}
    for name in mapping.recoded:
        if name not in ours and name not in theirs:
            raise unknown("column to recode named", name, ours)
    return replace(mapping, values=values)


def unused_parts(mapping: Mapping, headings: list[str], names: list[list[str]]) -> list[str]:
    """Columns that the mapping gives rules for, though neither the table nor the mapping's own renamings have them."""
    known = {name for own in (*names, *mapping.columns.values()) for name in own}
    unused = [name for name in mapping.values if name not in known and name not in map(standard_name, headings)]
    known |= {f"{name}_event" for name in mapping.outcomes}
    unused += [name for name in (*mapping.units, *mapping.text, *mapping.competing) if name not in known]
    return list(dict.fromkeys(unused))
