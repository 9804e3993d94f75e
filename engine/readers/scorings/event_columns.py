"""Which column of a scoring table holds what: by the headings, by the cells, or by the JSON sidecar of a BIDS file."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers.clock import count_s, is_clock, unit_s
from engine.readers.files import File
from engine.readers.scorings.labels import meaning
from engine.readers.text import Row, lines, number, rows, words

_HEADINGS = {
    "onset": r"(event )?(onset|elapsed|clock|start|begin|time|latency|debut|heure|heure de debut|"
    r"anfangszeit|startzeit|zeit|(start|begin)?tijd|(ora (di )?)?inizio|(hora de )?inicio)( ?time)?"
    r"|timestamp|date ?time",
    "epoch": r"epoch( number| no| nr)?|epoche|epoca",
    "duration": r"(event |data )?(duration|dur|length|duree|dauer|durata|duracion|duracao|duur)",
    "end": r"(event )?(end|stop|offset|fin|heure de fin|endzeit|eind(e|tijd)?|fine)( ?time)?",
    "label": r"label|event( name| type)?|evenement|ereignis|gebeurtenis|evento|"
    r"description|annotation|name|type|trial type",
    "stage": r"(sleep ?)?stag(e|es|ing)( .*)?|stade|sleep|(schlaf|slaap)?stadium|stadio|hypnogram",
    "channel": r"channels?|location|input",
}
_UNIT = re.compile(r"( in)? (s|se[ck]s?|(milli)?seconds?|ms(ec)?|mins?|minutes|hh mm ss.*)$")
_TOP_ROWS = 200
_FEWEST_BARE_ROWS = 5
# A date before a clock time, and AM or PM after it, belong to the same cell.
_LEADING_TIME = re.compile(
    r"((?:\d+[-/.]\w+[-/.]\d+ (?=\d\d?:\d\d))?[-+]?\d[\d:.,T+Z-]*(?: [AP]M)?) +(?=\S)", re.IGNORECASE
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str  # as words
    unit_s: float


@dataclass(frozen=True)
class Layout:
    header: list[str]
    first_row: int  # of the entries, among the rows that are not empty
    spaced: bool  # the cells are set with spaces, not with a separator
    headed: bool = True  # False when the header is our guess

    def all(self, part: str) -> list[Column]:
        found = []
        for index, heading in enumerate(map(words, self.header)):
            if re.fullmatch(_HEADINGS[part], _UNIT.sub("", heading)):
                found.append(Column(index, heading, unit_s(heading) or 1.0))
        return found

    def first(self, part: str) -> Column | None:
        return next(iter(self.all(part)), None)

    def body(self, text: str) -> Iterator[Row]:
        return islice(_rows(text, spaced=self.spaced), self.first_row, None)


def layout_of(head: str, *, coded: frozenset[str] = frozenset()) -> Layout | None:
    """`coded` names the columns whose codes a sidecar explains; they hold labels whatever their heading."""
    tops = {spaced: [row for _, row in islice(_rows(head, spaced=spaced), _TOP_ROWS)] for spaced in (False, True)}
    for spaced, top in tops.items():
        for index, cells in enumerate(top):
            if len(cells) < 2 or any(number(cell) is not None for cell in cells):
                continue
            layout = Layout(cells, index + 1, spaced)
            as_in_bids = bool(coded & set(cells)) or {"onset", "duration", "value"} <= set(cells)
            labelled = layout.first("label") or layout.first("stage") or as_in_bids
            timed = layout.first("onset") or layout.first("epoch")
            # Any sentence splits at its spaces, so there the header must have times under it.
            over_times = any(_is_time(cell) for row in top[index + 1 : index + 2] for cell in row)
            if timed and labelled and (over_times or not spaced):
                return layout
    for spaced, top in tops.items():
        header = _guessed_header(top)
        if header:
            return Layout(header, 0, spaced, headed=False)
    return None


def _is_time(cell: str) -> bool:
    return is_clock(cell) or count_s(cell) is not None


def _rows(text: str, *, spaced: bool) -> Iterator[Row]:
    if not spaced:
        return rows(text)
    return ((line, _spaced_cells(content.strip())) for line, content in enumerate(lines(text), 1) if content.strip())


def _spaced_cells(line: str) -> list[str]:
    """Times come first, and what follows them is one label. A line of words is a header."""
    cells = []
    while time := _LEADING_TIME.match(line):
        cells.append(time[1])
        line = line[time.end() :]
    if "  " in line or cells:
        return cells + re.split(r" {2,}", line)
    return line.split()


def _guessed_header(top: list[list[str]]) -> list[str] | None:
    """For rows without a header: onset and label, or onset, duration (or end) and label."""
    widths = {len(cells) for cells in top}
    if widths not in ({2}, {3}) or not all(map(_is_time, top[0][:-1])):
        return None
    labels = [cells[-1] for cells in top]
    in_words = all(number(label) is None for label in labels)
    if not in_words and 2 * sum(meaning(label) is not None for label in labels) <= len(labels):
        return None
    firsts, seconds = ([number(cells[index]) for cells in top] for index in (0, 1))
    if widths == {2}:
        counts_epochs = len(top) > 1 and all(a is not None and b == a + 1 for a, b in pairwise(firsts))
        return ["epoch" if counts_epochs else "onset", "label"]
    all_later = all(a is not None and b is not None and b > a for a, b in zip(firsts, seconds, strict=True))
    second_is_clock = is_clock(top[0][1]) and not re.match(r"(0?0:0\d|\d\d?):\d\d([.,]\d+)?$", top[0][1])  # no length
    gives_ends = second_is_clock or (all_later and len(top) >= _FEWEST_BARE_ROWS)
    return ["onset", "end" if gives_ends else "duration", "label"]


_FOLDERS_UP = 4  # the file's own, then session, subject and data set


def sidecars(path: Path) -> list[Path]:
    """The farthest first. In BIDS, task-sleep_events.json in a folder above holds for all events of that task."""
    found = []
    if path.name.startswith("sub-") and path.stem.endswith("_events"):
        entities = _entities(path)
        for folder in reversed(path.absolute().parents[:_FOLDERS_UP]):
            found += [file for file in sorted(folder.glob("*events.json")) if _entities(file) < entities]
    own = path.with_suffix(".json")
    return [*found, own] if own.is_file() else found


def _entities(path: Path) -> set[str]:
    return set(path.stem.casefold().split("_"))


def sidecar_levels(path: Path) -> dict[str, dict[str, str]]:
    """For each column that a sidecar describes, the names of its codes."""
    found = {}
    for sidecar in sidecars(path):
        try:
            columns = json.loads(File(sidecar).text())
        except (ValueError, RecursionError) as error:
            raise ApneaRiskError(f"its sidecar {sidecar.name} is no valid JSON ({error}).") from None
        for column, description in columns.items() if isinstance(columns, dict) else ():
            codes = description.get("Levels") if isinstance(description, dict) else None
            if isinstance(codes, dict):
                found[column] = {code.casefold(): _name(level) or code for code, level in codes.items()}
    return found


def _name(level: object) -> str:
    return str(level.get("Description", "") if isinstance(level, dict) else level).strip()
