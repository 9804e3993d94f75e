"""Luna's .annot files: class, instance, channel, start, stop and meta, or a shorter form of that."""

import re

from engine.errors import ApneaRiskError
from engine.readers.clock import Timeline, is_clock
from engine.readers.text import number
from engine.recording import Annotation

_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}  # by the number of columns
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,9}))?(?::(\d{1,9}))?")
_ELAPSED = re.compile(r"0\+(\d{1,3})[:.](\d\d)[:.](\d\d(?:\.\d+)?)")


def is_luna(text: str) -> bool:
    return bool(re.search(r"^class\s+(instance|start)\b", text[:20_000], re.MULTILINE))


def read_luna(text: str, timeline: Timeline) -> list[Annotation]:
    entries = []
    for line, content in enumerate(text.splitlines(), 1):
        cells = [cell.strip() for cell in content.strip().split("\t" if "\t" in content else None)]
        if not content.strip() or cells[0].startswith("#") or cells[0] == "class":
            continue
        if len(cells) < 3:
            raise ApneaRiskError(f"line {line} has fewer than three columns.")
        at = _START_COLUMN[min(len(cells), 6)]
        # Some files give a general class ("stage") and the stage or kind of event as its instance.
        general = at > 1 and cells[0].lower() in ("stage", "sleep_stage", "sleepstage", "resp", "respiratory")
        entries.append((line, cells[1] if general else cells[0], cells[at], cells[at + 1]))

    starts = [_moment(line, start, timeline)[0] for line, _, start, _ in entries]
    found = []
    for index, (line, label, start, stop) in enumerate(entries):
        if stop == "...":
            end = starts[index + 1] if index + 1 < len(starts) else timeline.duration_s
        elif stop.startswith("+") and (length := number(stop)) is not None:
            end = starts[index] + length
        else:
            end = _moment(line, start if stop == "." else stop, timeline)[1]
        found.append(Annotation(starts[index], end - starts[index], label))
    return found


def _moment(line: int, text: str, timeline: Timeline) -> tuple[float, float]:
    """Where the time begins and ends, which differ for an epoch."""
    if epoch := _EPOCH.fullmatch(text):
        length = float(epoch[2] or 30)
        start = (int(epoch[1]) - 1) * float(epoch[3] or length)
        return start, start + length
    if elapsed := _ELAPSED.fullmatch(text):
        seconds = int(elapsed[1]) * 3600 + int(elapsed[2]) * 60 + float(elapsed[3])
    elif (plain := number(text)) is not None:
        seconds = plain
    elif is_clock(text):
        seconds = float(timeline.offsets([text])[0])
    else:
        raise ApneaRiskError(f"line {line} has {text!r} where a time is expected.")
    return seconds, seconds
