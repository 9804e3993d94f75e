"""Scoring as lists of lines: Somnomedics Domino's, the Dublin database's, Luna's, and a stage on each line."""

import re
from collections import Counter
from itertools import dropwhile, pairwise

from engine.errors import ApneaRiskError
from engine.readers.clock import DAY_S, is_clock, parse_stamps, time_of_day_s
from engine.readers.files import File
from engine.readers.scorings.labels import Kind, meaning, on_channel, stage_number
from engine.readers.scorings.source import EPOCH_S, ScoringFile
from engine.readers.text import number
from engine.recording import Annotation, Stage, doubt

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_DOMINO_ENTRY = re.compile(rf"((?:\S+ )?{_CLOCK})\s*(?:-\s*((?:\S+ )?{_CLOCK}))?\s*;(.*)")
_DOMINO_CODES = {"a": "Unscored"}  # artefact


def _timed_lines(file: ScoringFile, form: re.Pattern[str], complaint: str) -> list[tuple[float, re.Match[str]]]:
    """Each line that begins with a figure, with its onset. The first group of `form` is a clock time."""
    entries = []
    for line, content in enumerate(map(str.strip, file.text().splitlines()), 1):
        if content[:1].isdigit():
            entry = form.match(content)
            if not entry:
                raise ApneaRiskError(f"line {line} {complaint}.")
            entries.append(entry)
    return list(zip(file.offsets([entry[1] for entry in entries]).tolist(), entries, strict=True))


def is_domino(file: File) -> bool:
    return file.head.lstrip().startswith("Signal ID")


def read_domino(file: ScoringFile) -> list[Annotation]:
    text = file.text()
    rate = re.search(r"^Rate:\s*(\d{1,4}) ?s", text, re.MULTILINE)
    epoch_s = float(rate[1]) if rate else EPOCH_S
    signal = text.lstrip().partition("\n")[0].lower()
    named_profile = signal.rstrip("; \t").endswith(("profil", "profile"))
    events, epochs = [], []
    for onset, entry in _timed_lines(file, _DOMINO_ENTRY, "is no Domino entry"):
        cells = [cell.strip() for cell in entry[3].strip("; ").split(";")]
        if entry[2]:
            first, last = parse_stamps([entry[1], entry[2]]).time_of_day_s.tolist()
            length_s = (last - first + DAY_S / 2) % DAY_S - DAY_S / 2  # over midnight too
            label = cells[min(len(cells) - 1, 1)]  # an event's length comes first, and its stage may follow
            events.append(Annotation(onset, length_s, _in_context(label, signal, file)))
        elif named_profile or number(cells[0]) is None:  # other signals list numbers by the epoch
            epochs.append(Annotation(onset, epoch_s, file.meaning.decoded(cells[0], _DOMINO_CODES)))
    # Body positions and the like are listed in the same way as stages.
    meanings = {file.meaning(epoch.label) for epoch in epochs} - {Stage.UNSCORED}
    is_profile = named_profile or any(isinstance(found, Stage) for found in meanings)
    return events + epochs if is_profile else events


def _in_context(label: str, signal: str, file: ScoringFile) -> str:
    """The arousal file names only the cause of each arousal ("Respiratory", "Spontaneous")."""
    of_arousals = "arousal" in signal and not re.search("autonom|cardiac", signal)
    if of_arousals and meaning(label) is not Kind.AROUSAL and file.meaning.given(label) is None:
        return f"Arousal ({label})"
    return on_channel(label, signal.removeprefix("signal id:").strip())


# The time, the type, a mark for periodic or Cheyne-Stokes breathing if there is one, and the duration.
_UCDDB_ENTRY = re.compile(r"(\d\d?:\d\d:\d\d)\s+([A-Z][A-Z\s-]*?)(?:\s+(?:PB|CS))?\s+(\d{1,6})\b")
_UCDDB_TYPES = {"pb event": "Periodic breathing", "cs event": "Cheyne-Stokes breathing"}


def is_event_list(file: File) -> bool:
    return file.head.lstrip().startswith("Respiratory Event List")


def read_event_list(file: ScoringFile) -> list[Annotation]:
    entries = _timed_lines(file, _UCDDB_ENTRY, "does not give an event's time, type and duration")
    return [
        Annotation(onset, float(entry[3]), file.meaning.decoded(entry[2], _UCDDB_TYPES)) for onset, entry in entries
    ]


_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}  # by the number of columns
_EPOCH = re.compile(r"e:(?:(?P<length>\d{1,9}):)?(?:(?P<step>\d{1,9}):)?(?P<number>\d{1,9})")
_ELAPSED = re.compile(r"0\+(\d{1,3})[:.](\d\d)[:.](\d\d(?:\.\d+)?)")
_ABOUT_THE_RECORDING = ("start_hms", "duration_hms", "duration_sec", "epoch_sec")  # rows that are no annotation
_GENERAL_CLASSES = ("stage", "sleep_stage", "sleepstage", "resp", "respiratory")  # their instance says which


def is_luna(file: File) -> bool:
    return file.path.suffix.lower() == ".annot" or bool(re.search(r"^class\s+(instance|start)\b", file.head, re.M))


def read_luna(file: ScoringFile) -> list[Annotation]:
    entries, about = [], {}
    for line, content in enumerate(file.text().splitlines(), 1):
        cells = [cell.strip() for cell in content.strip().split("\t" if "\t" in content else None)]
        if not content.strip() or cells[0].startswith("#") or cells[0] == "class":
            continue
        if len(cells) < 3:
            raise ApneaRiskError(f"line {line} has fewer than three columns.")
        if cells[0] in _ABOUT_THE_RECORDING:
            about[cells[0]] = cells[1]
            continue
        at = _START_COLUMN[min(len(cells), 6)]
        label = cells[1] if at > 1 and cells[0].lower() in _GENERAL_CLASSES else cells[0]
        entries.append((line, on_channel(label, " ".join(cells[1:at])), cells[at], cells[at + 1]))
    _check_start(about.get("start_hms", ""), file)
    epoch_s = number(about.get("epoch_sec", "")) or EPOCH_S

    starts = [_moment(line, start, epoch_s, file)[0] for line, _, start, _ in entries]
    found = []
    for index, (line, label, start, stop) in enumerate(entries):
        length = number(stop) if stop.startswith("+") else None
        if stop == "...":
            end = starts[index + 1] if index + 1 < len(starts) else file.recording.duration_s
        elif length is not None:
            end = starts[index] + length
        else:
            end = _moment(line, start if stop == "." else stop, epoch_s, file)[1]
        found.append(Annotation(starts[index], end - starts[index], label))
    return found


def _check_start(clock: str, file: ScoringFile) -> None:
    """Luna counts from the start of the EDF that it had open. Midnight is what an anonymiser leaves."""
    start = file.recording.start
    if start is None or not is_clock(clock):
        return
    theirs, ours = parse_stamps([clock]).time_of_day_s[0] % DAY_S, time_of_day_s(start)
    if theirs and ours and abs(theirs - ours) > 2:
        text = (
            "{file} was written for a recording that starts at {theirs}, but this one starts at {ours}. "
            "Its times were counted from this recording's start; check that the two belong together."
        )
        file.findings.append(doubt("start_times_differ", text, file=file.name, theirs=clock, ours=f"{start:%H.%M.%S}"))


def _moment(line: int, text: str, epoch_s: float, file: ScoringFile) -> tuple[float, float]:
    """Where the time begins and ends, which differ for an epoch."""
    epoch, elapsed, plain = _EPOCH.fullmatch(text), _ELAPSED.fullmatch(text), number(text)
    if epoch:
        length = float(epoch["length"] or epoch_s)
        start = (int(epoch["number"]) - 1) * float(epoch["step"] or length)
        return start, start + length
    if elapsed:
        seconds = int(elapsed[1]) * 3600 + int(elapsed[2]) * 60 + float(elapsed[3])
    elif plain is not None:
        seconds = plain
    elif is_clock(text):
        seconds = float(file.offsets([text])[0])
    else:
        raise ApneaRiskError(f"line {line} has {text!r} where a time is expected.")
    return seconds, seconds


_FEWEST_EPOCHS = 10
_MOST_STAGES = 12
_LEAST_COVERED = 0.9
_UCDDB_NAME = re.compile(r"ucddb\d+_stage\.txt")
_UCDDB_CODES = {"0": "W", "1": "REM", "2": "N1", "3": "N2", "4": "N3", "5": "N3", "6": "?", "7": "?", "8": "?"}


def _labels(text: str) -> list[str]:
    """An empty line between stages is an unscored epoch, or else all that follows it would come too early."""
    cells = [line.strip().rstrip(",;").strip('"') for line in text.strip().splitlines() if not line.startswith("#")]
    if not any(cells[1::2]):  # double line ends
        cells = cells[::2]
    counts = Counter(cells)

    def is_heading(cell: str) -> bool:
        return not cell or (counts[cell] == 1 and not _is_stage(cell))

    return [cell or "?" for cell in dropwhile(is_heading, cells)]


def _is_stage(label: str) -> bool:
    return isinstance(meaning(label), Stage) or stage_number(label) in range(-9, 20)


def is_stage_list(file: File) -> bool:
    """Many lines, few different ones, and not a table. Words that are no known stage pass if they come in runs."""
    labels = _labels(file.head)
    kinds = set(labels)
    if len(labels) < _FEWEST_EPOCHS or len(kinds) > _MOST_STAGES or any(re.search(r"[\t;:]", kind) for kind in kinds):
        return False
    in_words = all(re.fullmatch(r"[^\W\d][\w ]{0,30}|\?", kind) for kind in kinds)
    repeated = sum(before == after for before, after in pairwise(labels))
    return 2 * sum(map(_is_stage, labels)) > len(labels) or (in_words and 2 * repeated > len(labels))


def read_stage_list(file: ScoringFile) -> list[Annotation]:
    labels = _labels(file.text())
    if _UCDDB_NAME.fullmatch(file.name):
        labels = [file.meaning.decoded(label, _UCDDB_CODES) for label in labels]
    epoch_s = file.epoch_length_s(len(labels))
    listed_s, recorded_s = len(labels) * epoch_s, file.recording.duration_s
    if listed_s < _LEAST_COVERED * recorded_s:
        text = (
            "{file} lists stages for {staged:,.0f} of the recording's {whole:,.0f} minutes, "
            "without times. They were taken to begin with the recording; if they do not, give each stage its time."
        )
        file.findings.append(
            doubt("stages_without_times", text, file=file.name, staged=listed_s / 60, whole=recorded_s / 60)
        )
    return [Annotation(index * epoch_s, epoch_s, label) for index, label in enumerate(labels)]
