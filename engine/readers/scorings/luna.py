"""Luna's .annot files: class, instance, channel, start, stop and meta, or a shorter form of that."""

import re

from engine.errors import ApneaRiskError
from engine.readers.clock import DAY_S, is_clock, parse_stamps, time_of_day_s
from engine.readers.files import File
from engine.readers.scorings.labels import on_channel
from engine.readers.scorings.source import EPOCH_S, ScoringFile
from engine.readers.text import number
from engine.recording import Annotation, doubt

_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}  # by the number of columns
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,9}))?(?::(\d{1,9}))?")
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
            end = starts[index + 1] if index + 1 < len(starts) else file.timeline.duration_s
        elif length is not None:
            end = starts[index] + length
        else:
            end = _moment(line, start if stop == "." else stop, epoch_s, file)[1]
        found.append(Annotation(starts[index], end - starts[index], label))
    return found


def _check_start(clock: str, file: ScoringFile) -> None:
    """Luna counts from the start of the EDF that it had open. Midnight is what an anonymiser leaves."""
    start = file.timeline.start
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
        length = float(epoch[2] or epoch_s)
        start = (int(epoch[1]) - 1) * float(epoch[3] or length)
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
