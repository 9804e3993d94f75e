"""Scoring one night, or several of one person."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from apnearisk.api.json_values import Sentence, plain
from engine.card.several_nights import NamedNight, before_and_on_pap, chosen_for_mean, mean_night
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError, unknown
from engine.night.score import Options, ScoredNight, score_files
from engine.options import PathLike, made, options_of, with_keywords
from engine.readers.folders import named_nights
from engine.readers.pairing import same_patient
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from engine.writing import write_files

_DETAILS = {"dips": "nadir_s", "events": "start_s", "beats": "second", "segments": "start_s"}


@dataclass(frozen=True)
class Night:
    biomarkers: dict[str, float | None]
    unavailable: dict[str, str]  # why a biomarker is None
    intervals: dict[str, tuple[float, float]]  # 95%, for this night only
    channels: dict[str, str | None]
    quality: dict[str, Any]
    warnings: list[str]
    simulated: bool

    def to_dict(self) -> dict[str, Any]:
        """What `apnearisk score --json` prints."""
        return dict(plain(self))


@dataclass(frozen=True)
class NightOfSeveral(Night):
    file: str
    start: str | None  # ISO date and time, if the file gives a real date
    left_out: str | None  # why the night is not in the mean


@dataclass(frozen=True)
class Nights(Night):
    """The biomarkers are means over the nights, and the intervals are between nights."""

    nights: list[NightOfSeveral]
    before_and_on_pap: dict[str, Any] | None  # with usable nights of both kinds


@with_keywords(options_of(Options))
def score(
    recording: PathLike | Sequence[PathLike],
    annotations: PathLike | Sequence[PathLike] | None = None,
    *,
    pap_night: PathLike | Sequence[PathLike] = (),
    **keywords: Any,
) -> Night:
    """Every biomarker that the recording and its scoring allow.

    Several recordings are nights of one person: the result holds their means, and each night in `nights`. The
    parts of a split night are joined. `pap_night` adds the same person's nights on PAP, for `before_and_on_pap`.
    """
    files, options = as_paths(annotations or []), night_options(keywords)
    if pap_night or not isinstance(recording, str | os.PathLike):
        return joint_summary(score_each(as_paths(recording), files, options, as_paths(pap_night)))
    return summary(score_whole(recording, files, options))


def as_paths(files: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))


def night_options(keywords: dict[str, Any]) -> Options:
    if stray := [name for name in keywords if name not in options_of(Options)]:
        raise unknown("option", stray[0], options_of(Options))
    return made(Options, keywords)


@one_blas_thread()
def score_whole(
    recording: PathLike, annotations: Sequence[PathLike], options: Options, parts: Sequence[Path] = ()
) -> ScoredNight:
    """With the traces and curves that a card needs."""
    return score_files(Path(recording), [Path(file) for file in annotations], options, parts)[0]


def score_each(
    recordings: Sequence[PathLike], annotations: Sequence[PathLike], options: Options, pap_nights: Sequence[Path] = ()
) -> list[NamedNight]:
    """The nights of one person. Parts are joined and scorings are paired as in a folder."""
    if not recordings:
        raise ApneaRiskError("Give at least one recording.")
    paths, treated = as_paths(recordings), {path.resolve() for path in pap_nights}
    paths += [path for path in pap_nights if path.resolve() not in map(Path.resolve, paths)]
    nights = named_nights(paths, as_paths(annotations))
    for pair, is_same in same_patient([path for night in nights for path in (night.path, *night.parts)]).items():
        if not is_same:
            raise different_patients(*_names(pair))
    scored = []
    for night in nights:
        on_pap = options.on_pap or any(path.resolve() in treated for path in night.recordings)
        scored.append(score_whole(night.path, night.scorings, replace(options, on_pap=on_pap), night.parts))
    return of_one_person(list(map(NamedNight, _names([night.path for night in nights]), scored)))


def different_patients(first: str, second: str) -> ApneaRiskError:
    return ApneaRiskError(
        f"The headers of {first} and {second} name different patients, so they make no mean. Give the recordings of "
        "one person."
    )


def of_one_person(nights: Sequence[NamedNight]) -> list[NamedNight]:
    """In order of time, and marked where they stay out of the mean."""
    for first, second in combinations(nights, 2):
        if (first.night.start, first.night.biomarkers) == (second.night.start, second.night.biomarkers):
            raise ApneaRiskError(f"{first.name} and {second.name} hold the same night; give each night once.")
    return chosen_for_mean(nights)


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names, with their folders if the names alone do not tell them apart."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    return [os.fspath(Path(*path.parts[-2:])) for path in paths]


def summary(night: ScoredNight) -> Night:
    reasons = {key: Sentence.of(reason) for key, reason in night.unavailable.items()}
    quality, warnings = plain(night.quality_for_json()), list(map(Sentence.of, night.warnings))
    return Night(night.biomarkers, reasons, night.intervals, night.channels, quality, warnings, night.simulated)


def joint_summary(nights: Sequence[NamedNight]) -> Nights:
    each = []
    for one in nights:
        start = one.night.start.isoformat() if one.night.start and one.night.dated else None
        each.append(NightOfSeveral(**vars(summary(one.night)), file=one.name, start=start, left_out=one.left_out))
    return Nights(**vars(summary(mean_night(nights))), nights=each, before_and_on_pap=plain(before_and_on_pap(nights)))


def write_details(night: ScoredNight, folder: Path) -> None:
    """All four files are always written, so that none is left over from another night."""
    files = {}
    for name, first in _DETAILS.items():
        table = night.details.get(name, {first: np.empty(0)})
        columns = {key: plain(values) for key, values in table.items() if values.ndim == 1}
        if night.simulated:
            columns[ORIGIN] = [SIMULATED_ORIGIN] * len(columns[first])
        text = io.StringIO()
        csv.writer(text).writerows([list(columns), *zip(*columns.values(), strict=True)])
        files[folder / f"{name}.csv"] = text.getvalue().encode()
    folder.mkdir(parents=True, exist_ok=True)
    write_files(files)
