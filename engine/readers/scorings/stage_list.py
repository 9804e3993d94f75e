"""A hypnogram with one stage on each line and no times, as in Luna's .eannot."""

import re
from itertools import dropwhile, pairwise

from engine.readers.files import File
from engine.readers.scorings.labels import meaning, stage_number
from engine.readers.scorings.source import ScoringFile
from engine.recording import Annotation, Stage, doubt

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
    has_heading = len(cells) > 1 and cells[0] not in cells[1:] and not _is_stage(cells[0])
    return [cell or "?" for cell in dropwhile(lambda cell: not cell, cells[1:] if has_heading else cells)]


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
    listed_s, recorded_s = len(labels) * epoch_s, file.timeline.duration_s
    if listed_s < _LEAST_COVERED * recorded_s:
        text = (
            "{file} lists stages for {staged:,.0f} of the recording's {whole:,.0f} minutes, "
            "without times. They were taken to begin with the recording; if they do not, give each stage its time."
        )
        file.findings.append(
            doubt("stages_without_times", text, file=file.name, staged=listed_s / 60, whole=recorded_s / 60)
        )
    return [Annotation(index * epoch_s, epoch_s, label) for index, label in enumerate(labels)]
