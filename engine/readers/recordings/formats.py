"""Any supported file, or the several files of one night, to a Recording. A format is a module and a row of FORMATS."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from engine import limits
from engine.arrays import covered, spans
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding
from engine.readers.clock import DAY_S, HOUR_S, hour_of_change, leap_doubt, time_of_day_s
from engine.readers.files import TEXT_ENDINGS, File, Format, check_duration, check_samples, recognised
from engine.readers.recordings import domino_signal, edf, oximeter, resmed, wfdb_record
from engine.readers.recordings.channels import ROLES, named
from engine.readers.text import check_file
from engine.recording import Channel, Recording

_MOST_OVERLAP_S = 60  # a last record is filled up, and start times are rounded
_Placed = tuple[float, Recording]  # seconds from the first part's start


FORMATS: tuple[Format[Callable[[File, Mapping[str, str]], Recording]], ...] = (
    Format("EDF, EDF+ or BDF", edf.ENDINGS, edf.holds_signals, edf.read_edf),
    Format("WFDB record", (".hea",), wfdb_record.is_header, wfdb_record.read_wfdb, wfdb_record.signal_files),
    Format("Domino signal text", (".txt",), domino_signal.is_signal, domino_signal.read_domino_signal),
    Format("oximeter export", TEXT_ENDINGS, oximeter.is_export, oximeter.read_oximeter),
)


def read_recording(path: Path, overrides: Mapping[str, str] | None = None, parts: Sequence[Path] = ()) -> Recording:
    """`overrides` maps a role to the label that plays it, or to "none". `parts` are further files of the night."""
    overrides = overrides or {}
    if not parts:
        return _read(path, overrides)
    # A channel that the user names may be in only some of the files.
    left_out = dict.fromkeys(overrides, "none")
    recordings = {file: _read(file, left_out) for file in (path, *parts)}
    for label in overrides.values():
        named(label, list(dict.fromkeys(own for part in recordings.values() for own in part.labels)))
    for file, part in recordings.items():
        own = {label.casefold() for label in part.labels}
        present = {role: label for role, label in overrides.items() if label.strip().casefold() in own}
        if present:
            recordings[file] = _read(file, left_out | present)
    return _joined({file.name: part for file, part in recordings.items()})


def _read(path: Path, overrides: Mapping[str, str]) -> Recording:
    try:
        check_file(path, limits.RECORDING_BYTES)
        resmed.check_is_of_use(resmed.kind_of(path), path.name)
        file = File(path)
        # An unrecognised file goes to the reader that can best say what is wrong: the most general for its ending.
        by_ending = [row for row in FORMATS if file.name.lower().endswith(row.endings)]
        recording = (recognised(file, FORMATS) or (by_ending or FORMATS)[-1]).read(file, overrides)
    except OSError as error:
        raise ApneaRiskError(f"{path.name} cannot be read: {error.strerror}.") from None
    text = "The values of {label!r} are in a wrong unit, and were multiplied by {factor:g}."
    rescaled = [channel for channel in recording.channels.values() if channel.rescaled_by != 1]
    said = [Finding("wrong unit", text, label=channel.label, factor=channel.rescaled_by) for channel in rescaled]
    return replace(recording, findings=(*recording.findings, *said))


def _joined(parts: Mapping[str, Recording]) -> Recording:
    """Each part at the time of its own start; the time between parts is a gap. `parts` is by file name."""
    names = listed(parts)
    placed, doubts = _without_clock_change(_in_order(parts))
    first = placed[0][1]
    duration_s = round(max(at + part.duration_s for at, part in placed))
    check_duration(duration_s, names)
    recorded = np.zeros(duration_s, bool)
    for at, part in placed:
        in_part = covered(np.array([at]), np.array([at + part.duration_s]), duration_s)
        gaps = np.reshape(part.gaps, (-1, 2)) + at
        recorded |= in_part & ~covered(gaps[:, 0], gaps[:, 1], duration_s)
    roles = [role for role in ROLES if any(role in part.channels for _, part in placed)]
    # Each part of a split export may hold the annotations of the whole night.
    notes = {note._replace(onset_s=round(note.onset_s + at, 3)) for at, part in placed for note in part.annotations}
    said = Finding("files joined", "{n} files were joined into one night, each at its own start time.", n=len(parts))
    return replace(
        first,
        duration_s=duration_s,
        channels={role: _channel(role, placed, duration_s, names) for role in roles},
        gaps=spans(~recorded),
        labels=tuple(dict.fromkeys(label for _, part in placed for label in part.labels)),
        annotations=tuple(sorted(notes)),
        spo2_artefacts=tuple((start + at, end + at) for at, part in placed for start, end in part.spo2_artefacts),
        on_pap=any(part.on_pap for _, part in placed),
        findings=(*dict.fromkeys(doubts + [finding for _, part in placed for finding in part.findings]), said),
    )


def _in_order(parts: Mapping[str, Recording]) -> list[_Placed]:
    for name, part in parts.items():
        if part.start is None:
            raise ApneaRiskError(f"{name} is one of the files of a night, but has no readable start time.")
    starts = [part.start for part in parts.values() if part.start]
    if all(part.dated for part in parts.values()):
        offsets = [(start - starts[0]).total_seconds() for start in starts]
    else:  # by the time of day, from an hour before the first file on
        offsets = [(time_of_day_s(start) - time_of_day_s(starts[0]) + HOUR_S) % DAY_S - HOUR_S for start in starts]
    placed = [(offset - min(offsets), part) for offset, part in zip(offsets, parts.values(), strict=True)]
    return sorted(placed, key=lambda entry: entry[0])


def _without_clock_change(placed: list[_Placed]) -> tuple[list[_Placed], list[Finding]]:
    """A part that begins just an hour before or after the last one ends began after the clocks were changed.

    Not so the sessions of a PAP device, between which any time may pass.
    """
    for index, ((at, part), (next_at, _)) in enumerate(pairwise(placed), 1):
        seam_s = next_at - (at + part.duration_s)
        clock_s = time_of_day_s(part.start) if part.start else 0
        hours = np.arange(clock_s, clock_s + part.duration_s, HOUR_S)
        at_night = any(hour_of_change(clock_s, until_s) is not None for until_s in (*hours, clock_s + part.duration_s))
        if abs(abs(seam_s) - HOUR_S) <= 2 and at_night and not part.on_pap:
            leap_s = HOUR_S * np.sign(seam_s)
            return placed[:index] + [(at - leap_s, part) for at, part in placed[index:]], [leap_doubt(leap_s)]
    return placed, []


def _channel(role: str, placed: list[_Placed], duration_s: int, names: str) -> Channel:
    pieces = [(at, part.channels[role]) for at, part in placed if role in part.channels]
    first = pieces[0][1]
    for (at, piece), (next_at, following) in pairwise(pieces):
        if following.rate_hz != first.rate_hz:
            raise ApneaRiskError(f"{names} cannot be joined into one night: the rate of {first.label!r} differs.")
        if at + len(piece.samples) / piece.rate_hz > next_at + _MOST_OVERLAP_S:
            raise ApneaRiskError(f"{names} cannot be joined into one night: by their start times, they overlap.")
    check_samples(duration_s * first.rate_hz, first.label)
    samples = np.full(round(duration_s * first.rate_hz), np.nan, np.float32)
    for at, piece in pieces:
        room = samples[round(at * first.rate_hz) :][: len(piece.samples)]
        room[:] = piece.samples[: len(room)]
    return replace(first, samples=samples)
