"""Which of our columns each of a table's headings is."""

import re
from collections import Counter
from dataclasses import replace

from engine.errors import ApneaRiskError, listed, unknown
from engine.readers.text import words
from engine.tables.columns import COLUMNS, plain_name, standard_name
from engine.tables.mapping import Mapping

_REMARK = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")
_HARMLESS_REMARKS = ("y", "yrs", "events h", "events hour", "per hour", "yes no", "y n", "m f", "minutes", "0 1")
DERIVED = ("ahi_class", "sleep_class")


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
        elif mapping.keep == "mapped":
            names.append([])
        else:  # a synonym gives way to the column that bears the name itself
            suggested = suggested_name(heading)
            names.append([(theirs if suggested in explicit else suggested) or f"column_{position}"])
    return [[name for name in ours if name not in DERIVED] for ours in names]


def check_names(headings: list[str], names: list[list[str]], mapping: Mapping) -> None:
    for theirs in mapping.required:
        if theirs not in map(plain_name, headings):
            raise unknown("column", theirs, headings)
    counts = Counter(name for ours in names for name in ours)
    if "subject_id" not in counts:
        raise ApneaRiskError(
            f"No column names the subjects (found: {listed(filter(None, headings), 30)}); say which with --map "
            "THEIRS=subject_id."
        )
    if twice := next((name for name, count in counts.items() if count > 1), None):
        same = listed(repr(heading) for heading, ours in zip(headings, names, strict=True) if twice in ours)
        raise ApneaRiskError(
            f"The columns {same} would all be {twice}; rename one, or leave it out with --map THEIRS=."
        )


def under_our_names(mapping: Mapping, headings: list[str], names: list[list[str]]) -> Mapping:
    """A recoding may name a renamed column as the file does."""
    ours, values = [name for own in names for name in own], dict(mapping.values)
    theirs = {standard_name(heading): own for heading, own in zip(headings, names, strict=True) if own}
    for heading, own in theirs.items():
        if heading not in ours and (codes := values.pop(heading, None)):
            values |= {name: codes | values.get(name, {}) for name in own}
    for name in mapping.recoded:
        if name not in ours and name not in theirs:
            raise unknown("column to recode named", name, ours)
    return replace(mapping, values=values)


def unused_parts(mapping: Mapping, names: list[list[str]]) -> list[str]:
    """Columns that the mapping gives rules for, though neither the table nor the mapping's own renamings have them."""
    known = {name for own in (*names, *mapping.columns.values()) for name in own}
    named = dict.fromkeys([*mapping.values, *mapping.units, *mapping.text, *mapping.competing])
    return [name for name in named if name not in known]
