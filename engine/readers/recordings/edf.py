"""EDF, EDF+ and BDF to a Recording, with the annotations of EDF+."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta

import numpy as np

from engine import limits
from engine.arrays import Bytes, Floats, cumulative, spans
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.clock import DAY_S
from engine.readers.files import File, check_duration, check_samples
from engine.readers.recordings import resmed
from engine.readers.recordings.channels import ROLES, choose_channels, distinct, indices_of
from engine.readers.recordings.edf_records import NOT_SAMPLES, Header, header_of, is_edf, opened, read_records
from engine.readers.text import decode, words
from engine.recording import PLAUSIBLE, Annotation, Channel, Recording, Span

_TIMED_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}(?:\.\d+)?))?\x14([^\x00]*)")
_SHORTEST_GAP_S = 0.5
ENDINGS = (".edf", ".bdf", ".rec", ".edf.gz", ".bdf.gz")
_LARGE_FILE_BYTES = 256 * limits.MEGABYTE
# The oximeter's status channel of Compumedics systems: 0 is a good signal, 1 to 3 are worse. Other makers' differ.
_STATUS_LABEL = re.compile(r"ox ?stat(us)?")
_STATUS_CODES = (0, 1, 2, 3)


def is_edf_file(file: File) -> bool:
    with opened(file.path) as stream:
        return is_edf(stream.read(8))


def holds_signals(file: File) -> bool:
    """An EDF+ of annotations alone is a scoring."""
    with opened(file.path) as stream:
        head = stream.read(272)
    if not is_edf(head):
        return False
    # The first label nearly always settles it, which matters in a folder of thousands.
    first_label = head[256:].strip().decode("latin-1")
    return first_label not in NOT_SAMPLES or any(signal.holds_samples for signal in header_of(file.path).signals)


def read_edf(file: File, overrides: Mapping[str, str]) -> Recording:
    header = header_of(file.path)
    if header.has_checksum and header.record_s == DAY_S:  # a PAP device's summary, whatever its name
        resmed.check_is_of_use("STR", file.name)
    sampled = [index for index, signal in enumerate(header.signals) if signal.holds_samples]
    noted = [index for index, signal in enumerate(header.signals) if signal.holds_annotations]
    labels = [header.signals[index].label for index in sampled]
    shown = distinct(labels)
    if sampled and header.record_s < 1e-4:
        raise ApneaRiskError(f"{file.name} has a damaged EDF header: its records last no time.")
    likely = [sampled[index] for index in _likely(labels, overrides, header)]
    records = read_records(file.path, header, likely + noted)

    stamps = records.raw[noted[0]] if noted else None
    first_onset = 0.0 if stamps is None else _onset(stamps[0]) or 0.0  # from the header's start time
    gapped = None
    if sampled and header.discontinuous:
        gapped = _declared_onsets(stamps, header.record_s, file.name)
    elif sampled and stamps is not None and (gapped := _undeclared_gaps(stamps, header.record_s)) is not None:
        text = "The header calls the file continuous, but its records' times show a gap; the times were followed."
        records.notices.append(Finding("undeclared gap", text))
    onsets = np.arange(records.count) * header.record_s if gapped is None else gapped
    duration = onsets[-1] + header.record_s
    if sampled:
        check_duration(duration, file.name)

    def read(index: int) -> Channel:
        at = sampled[index]
        signal = header.signals[at]
        rate = signal.samples_per_record / header.record_s
        check_samples(duration * rate, signal.label)
        raw = records.raw[at] if at in records.raw else read_records(file.path, header, [at]).raw[at]
        values = _physical(raw, header.sample_bytes, signal.calibration)
        return Channel(shown[index], rate, values.ravel() if gapped is None else _placed(values, onsets * rate))

    channels = choose_channels(labels, read, overrides)
    status = _status_index(labels) if "spo2" in channels else None
    bad_spans = () if status is None else _bad_spans(read(status), channels["spo2"], records.notices)
    after_gap = np.flatnonzero(np.diff(onsets) > header.record_s + 0.01) + 1
    return Recording(
        duration_s=int(duration + 1e-6),
        channels=channels,
        start=header.start + timedelta(seconds=first_onset) if header.start else None,
        dated=header.dated,
        gaps=tuple((float(onsets[i - 1] + header.record_s), float(onsets[i])) for i in after_gap),
        labels=tuple(shown),
        annotations=tuple(note for i in noted for note in _annotations(records.raw[i], first_onset)),
        spo2_artefacts=bad_spans,
        on_pap=resmed.wrote(header),
        findings=(*records.notices, *resmed.notices(header, channels.get("spo2"))),
    )


def _likely(labels: list[str], overrides: Mapping[str, str], header: Header) -> set[int]:
    """The signals to keep on the first pass through the file.

    Of a large file only each role's first choice is kept, since twelve ECG leads would not fit in memory. Another
    lead is then read by a further pass, if the first proves unusable.
    """
    small = 0 < header.records * header.record_bytes < _LARGE_FILE_BYTES
    likely = set()
    for role in ROLES:
        indices = indices_of(role, labels, overrides)
        likely.update(indices if small else indices[:1])
    status = _status_index(labels)
    return likely if status is None else likely | {status}


def _declared_onsets(notes: Bytes | None, record_s: float, name: str) -> Floats:
    """Seconds from the first record to each. `notes` is the annotation signal, with a row a record."""
    if notes is None:
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ without the annotations that give its records' times.")
    onsets = np.array([_onset(record) for record in notes], dtype=float)
    if np.isnan(onsets).any():
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ in which a record lacks its time.")
    if np.any(np.diff(onsets) < record_s * 0.99):
        raise ApneaRiskError(f"{name} is a discontinuous EDF+ whose records overlap or run backwards.")
    return np.asarray(onsets - onsets[0])


def _undeclared_gaps(notes: Bytes, record_s: float) -> Floats | None:
    """The same, if the times show a gap in a file whose header calls it continuous.

    Times that are missing, run backwards or only drift are a writer's slip; then the header is believed.
    """
    first, last = _onset(notes[0]), _onset(notes[-1])
    if first is None or last is None or last - first < (len(notes) - 1) * record_s + _SHORTEST_GAP_S:
        return None
    steps = np.diff(np.array([_onset(record) for record in notes], dtype=float))
    before_gap = steps >= record_s + _SHORTEST_GAP_S
    if not np.all(steps >= record_s * 0.99) or not 0 < before_gap.mean() < 0.5:
        return None
    return cumulative(np.where(before_gap, steps, record_s))


def _onset(record: Bytes) -> float | None:
    match = _TIMED_LIST.match(record.tobytes())
    return float(match[1]) if match and abs(float(match[1])) < 1e8 else None


def _annotations(notes: Bytes, start_s: float) -> Iterator[Annotation]:
    """What was noted, in seconds from `start_s`."""
    flat = notes.ravel()
    marks = np.flatnonzero(flat[:-1] == 0x14)
    # Most records hold only their time stamp, in which no text follows a mark.
    with_text = np.unique(marks[~np.isin(flat[marks + 1], (0x00, 0x14))] // max(notes.shape[1], 1))
    for onset, duration, texts in _TIMED_LIST.findall(b"\x00".join(map(bytes, notes[with_text]))):
        for text in filter(None, texts.split(b"\x14")):
            yield Annotation(float(onset) - start_s, float(duration or 0), decode(text).strip())


def _physical(raw: Bytes, sample_bytes: int, calibration: tuple[float, float] | None) -> Floats:
    if sample_bytes == 2:
        values = raw.view("<i2").astype(np.float32)
    else:  # 24 bits, the lowest byte first; the highest carries the sign
        values = raw[:, 2::3].view(np.int8).astype(np.float32)
        for byte in (1, 0):
            values *= 256
            values += raw[:, byte::3]
    gain, offset = calibration or (np.nan, np.nan)
    values *= gain
    values += offset
    return values


def _placed(records: Floats, first_samples: Floats) -> Floats:
    """Records at their own times, with NaN between them."""
    firsts, width = np.rint(first_samples).astype(int), records.shape[1]
    samples = np.full(firsts[-1] + width, np.nan, np.float32)
    breaks = np.flatnonzero(np.diff(firsts) != width) + 1
    for first, stretch in zip(firsts[np.r_[0, breaks]], np.split(records, breaks), strict=True):
        samples[first : first + stretch.size] = stretch.ravel()
    return samples


def _status_index(labels: Sequence[str]) -> int | None:
    return next((index for index, label in enumerate(labels) if _STATUS_LABEL.fullmatch(words(label))), None)


def _bad_spans(status: Channel, spo2: Channel, notices: list[Finding]) -> tuple[Span, ...]:
    """Where the status is not good. It is not believed if it rejects most of the SpO2 that looks valid."""
    codes = np.rint(status.samples)
    bad = codes > 0
    if not bad.any():
        return ()
    moments_s = np.arange(len(codes)) / status.rate_hz
    beside = spo2.samples[np.minimum(moments_s * spo2.rate_hz, len(spo2.samples) - 1).astype(int)]
    looks_valid = beside >= PLAUSIBLE["spo2"][0]
    rejected = np.count_nonzero(bad & looks_valid)
    if not np.isin(codes[~np.isnan(codes)], _STATUS_CODES).all() or rejected > np.count_nonzero(looks_valid) / 2:
        text = "The status channel {label!r} does not follow its usual coding, and was not used."
        notices.append(Finding("status channel not used", text, label=status.label))
        return ()
    return spans(bad, status.rate_hz)
