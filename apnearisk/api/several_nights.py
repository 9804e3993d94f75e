"""Scoring several nights of one person."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from apnearisk.api.night import File, Night, score_whole, summary
from engine.card.several_nights import NamedNight, chosen_for_mean, mean_night
from engine.errors import ApneaRiskError
from engine.night.score import Options


@dataclass(frozen=True)
class NightOfSeveral(Night):
    file: str
    start: str | None  # ISO date and time, if the file gives a real date
    left_out: str | None  # why the night is not in the mean


@dataclass(frozen=True)
class Nights(Night):
    """The biomarkers are means over the nights, and the intervals are between nights."""

    nights: list[NightOfSeveral]


def score_each(recordings: Sequence[File], annotations: Sequence[File], options: Options) -> list[NamedNight]:
    """With one recording every scoring file is its own; with several, each goes with the recording of its name."""
    if not recordings:
        raise ApneaRiskError("Give at least one recording.")
    paths = [Path(file) for file in recordings]
    scorings = _paired(paths, [Path(file) for file in annotations])
    nights: list[NamedNight] = []
    for path, name in zip(paths, _names(paths), strict=True):
        night = score_whole(path, scorings[path], options)
        for other in nights:
            if (other.night.start, other.night.biomarkers) == (night.start, night.biomarkers):
                raise ApneaRiskError(f"{other.name} and {name} hold the same night; give each night once.")
        nights.append(NamedNight(name, night))
    return chosen_for_mean(nights)


def joint_summary(nights: Sequence[NamedNight]) -> Nights:
    each = []
    for one in nights:
        start = one.night.start.isoformat() if one.night.start and one.night.dated else None
        each.append(NightOfSeveral(**vars(summary(one.night)), file=one.name, start=start, left_out=one.left_out))
    return Nights(**vars(summary(mean_night(nights))), nights=each)


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names, with their folders if the names alone do not tell them apart."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    return [os.fspath(Path(*path.parts[-2:])) for path in paths]


def _paired(recordings: Sequence[Path], scorings: Sequence[Path]) -> dict[Path, list[Path]]:
    """A scoring's name starts with its recording's, as night1-events.csv does with night1.edf."""
    if len(recordings) == 1:
        return {recordings[0]: list(scorings)}
    paired: dict[Path, list[Path]] = {path: [] for path in recordings}
    for scoring in scorings:
        fits = {path: _fit(path, scoring) for path in recordings}
        best = [path for path, fit in fits.items() if fit == max(fits.values())]
        if len(best) != 1 or not fits[best[0]][0]:
            raise ApneaRiskError(
                f"It is not clear which recording {scoring.name} belongs to. With several nights, start each scoring's "
                "name with its recording's, as in night1.edf and night1-events.csv."
            )
        paired[best[0]].append(scoring)
    return paired


def _fit(recording: Path, scoring: Path) -> tuple[int, bool]:
    """The length of the recording's name if the scoring's starts with it, and then whether they share a folder."""
    stem = Path(recording.name.casefold().removesuffix(".gz")).stem
    name = scoring.name.casefold()
    starts_with_it = name.startswith(stem) and not name[len(stem) : len(stem) + 1].isalnum()
    return len(stem) if starts_with_it else 0, recording.parent == scoring.parent
