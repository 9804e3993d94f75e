"""Scoring one night."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from apnearisk.api.arguments import flag, require
from apnearisk.api.json_values import plain
from engine.cores import one_blas_thread
from engine.night.score import Options, ScoredNight, score_files
from engine.tables.columns import ORIGIN, SIMULATED_ORIGIN
from engine.writing import write_files

File = str | os.PathLike[str]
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


def score(
    recording: File | Sequence[File],
    annotations: File | Sequence[File] | None = None,
    *,
    wake_start: float | None = None,
    channel: Mapping[str, str] | None = None,
    unsmoothed: bool = False,
    label: Mapping[str, str] | None = None,
    on_pap: bool = False,
) -> Night:
    """Every biomarker that the recording and its scoring allow.

    `channel` maps a role (spo2, pulse, pleth, ecg, flow) to a label, or to "none". `wake_start` is the second at
    which five minutes of rest begin. `unsmoothed` declares that the pulse channel is not averaged. `label` maps
    a scoring's label or stage code to its meaning: apnoea, hypopnoea, arousal, wake, n1, n2, n3, rem, sleep, unscored
    or ignore. `on_pap` declares that the night was recorded under PAP treatment.

    Several recordings are nights of one person: the result holds their means, and each night in `nights`.
    """
    files = [annotations] if isinstance(annotations, str | os.PathLike) else annotations or []
    options = scoring_options(wake_start, channel, unsmoothed, label, on_pap)
    if not isinstance(recording, str | os.PathLike):
        from apnearisk.api.several_nights import joint_summary, score_each  # it imports this module

        return joint_summary(score_each(recording, files, options))
    return summary(score_whole(recording, files, options))


def scoring_options(
    wake_start: float | None,
    channel: Mapping[str, str] | None,
    unsmoothed: bool,
    label: Mapping[str, str] | None,
    on_pap: bool,
) -> Options:
    """The keywords of `score`, checked."""
    require("channel", channel, isinstance(channel, Mapping | None), "a dictionary such as {'spo2': 'SaO2'}")
    require("wake_start", wake_start, isinstance(wake_start, Real | None), "a number of seconds")
    require("label", label, isinstance(label, Mapping | None), "a dictionary such as {'Unsure': 'hypopnoea'}")
    return Options(
        channels={role: str(name) for role, name in (channel or {}).items()},  # so None leaves one out too
        wake_start_s=wake_start,
        unsmoothed=flag("unsmoothed", unsmoothed),
        labels={str(theirs): str(ours) for theirs, ours in (label or {}).items()},
        on_pap=flag("on_pap", on_pap),
    )


@one_blas_thread()
def score_whole(recording: File, annotations: Sequence[File], options: Options) -> ScoredNight:
    """With the traces and curves that a card needs."""
    return score_files(Path(recording), [Path(file) for file in annotations], options)[0]


def summary(night: ScoredNight) -> Night:
    return Night(**{field.name: getattr(night, field.name) for field in fields(Night)})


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
