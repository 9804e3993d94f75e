"""One night's cleaned signals. Each is worked out when a biomarker first asks, or says why it cannot be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from engine.arrays import Ints, Mask, covered
from engine.errors import NotComputable, lacking, listed
from engine.findings import Finding, Use
from engine.recording import Beats, Channel, Events, Recording, Scoring, Span
from engine.signals.beats import Screen, ecg_beats, pleth_beats, screen
from engine.signals.cleaning import clean_pulse, clean_spo2, pulse_from_beats
from engine.signals.dips import Dips, find_dips
from engine.signals.ensemble import Trace
from engine.signals.intervals import Intervals, clean_intervals, irregular_share

T = TypeVar("T")
_NAMES = {"spo2": "SpO2", "pulse": "pulse", "pleth": "pleth", "ecg": "ECG", "flow": "airflow"}
COARSEST_STEP_S = 12
_IRREGULAR_SHARE = 0.1
_GOOD_ENOUGH = 0.7  # a preferred pulse source must cover this much of what the next one does


def remembered(method: Callable[..., T]) -> Callable[..., T]:
    """Keeps the result, or the reason why there is none: a failed search for beats is too slow to repeat."""

    @wraps(method)
    def recall(self: "Inputs", *arguments: object) -> T:
        key = (method, *arguments)
        if key not in self.memory:
            try:
                self.memory[key] = method(self, *arguments)
            except Exception as error:  # one signal's failure must not cost the night its others
                self.memory[key] = self.reason_for(error)
        if isinstance(self.memory[key], Finding):
            raise NotComputable(self.memory[key])
        return cast(T, self.memory[key])

    return recall


def if_possible(get: Callable[..., T], *arguments: object) -> T | None:
    try:
        return get(*arguments)
    except NotComputable:
        return None


class Pulse(NamedTuple):
    trace: Trace
    source: str  # "pleth", "channel" or "ecg"
    interval_s: float  # between the samples of that source


class Rhythm(NamedTuple):
    source: str  # "ecg" or "pleth"
    irregular_share: float  # of the night's 5-minute stretches
    is_irregular: bool


@dataclass
class Inputs:
    recording: Recording
    scoring: Scoring
    wake_start_s: float | None = None
    memory: dict[object, Any] = field(default_factory=dict)
    faults: list[Finding] = field(default_factory=list)

    def reason_for(self, error: Exception) -> Finding:
        """Why something could not be computed. An error that we did not foresee is also kept, as a fault."""
        if isinstance(error, NotComputable):
            return error.finding
        text = "A fault in apnearisk stopped part of the scoring ({cause})."
        self.faults.append(Finding("fault", text, "warning", cause=f"{type(error).__name__}: {error}"))
        return self.faults[-1]

    @property
    def duration_s(self) -> int:
        return self.recording.duration_s

    def channel(self, role: str) -> Channel:
        if role not in self.recording.channels:
            raise lacking("no_channel", "The recording has no {name} channel.", name=_NAMES[role])
        return self.recording.channels[role]

    def recorded(self) -> Mask:
        if not self.recording.gaps:
            return np.ones(self.duration_s, bool)
        starts, stops = np.transpose(self.recording.gaps)
        return ~covered(starts, stops, self.duration_s)

    @remembered
    def asleep(self) -> Mask:
        """Without a hypnogram, all that was recorded."""
        stages = self.scoring.stages
        return self.recorded() if stages is None else self.recorded() & (stages > 0)

    @remembered
    def sleep(self) -> Mask:
        """As `asleep`, for the biomarkers that cannot be computed when there is no sleep."""
        if not self.asleep().any():
            raise lacking("no_sleep", "The hypnogram holds no sleep.")
        return self.asleep()

    def stages(self) -> Ints:
        if self.scoring.stages is None:
            raise lacking("not_scored", "Needs a hypnogram, and none came with this night.")
        return self.scoring.stages

    def sleep_hours(self) -> float:
        return int(np.count_nonzero(self.sleep())) / 3600

    def _slow_trace(self, role: str, artefacts: Sequence[Span]) -> Trace:
        channel, clean = self.channel(role), clean_spo2 if role == "spo2" else clean_pulse
        if channel.rate_hz < 1 / COARSEST_STEP_S:
            text = "The {name} channel has a sample only every {s:g} s."
            raise lacking("too_slow", text, name=_NAMES[role], s=1 / channel.rate_hz)
        trace = Trace(clean(channel, self.duration_s, artefacts))
        if not trace.valid.any():
            text = "The {name} channel {label!r} holds no valid value."
            raise lacking("no_signal", text, name=_NAMES[role], label=channel.label)
        return trace

    @remembered
    def spo2(self) -> Trace:
        return self._slow_trace("spo2", (*self.recording.spo2_artefacts, *self.scoring.spo2_artefacts))

    @remembered
    def oximetry_time(self) -> Mask:
        """Sleep with valid SpO2: what every oximetry rate is per hour of."""
        seconds = self.sleep() & self.spo2().valid
        if not seconds.any():
            raise lacking("no_signal", "There is no valid SpO2 during sleep.")
        return seconds

    def oximetry_hours(self) -> float:
        return int(np.count_nonzero(self.oximetry_time())) / 3600

    @remembered
    def all_dips(self) -> Dips:
        return find_dips(self.spo2())

    @remembered
    def dips(self, depth: int) -> Dips:
        """The dips of at least that depth whose nadir lies in sleep."""
        dips = self.all_dips()
        return dips[(dips.depth >= depth) & self.oximetry_time()[dips.nadir_s]]

    @remembered
    def events(self) -> Events:
        """Apnoeas and hypopnoeas in sleep."""
        if self.scoring.respiratory is None and self.scoring.not_understood:
            labels = listed((repr(label[:40]) for label in self.scoring.unknown_labels), 5)
            text = "Needs scored respiratory events. If they are among the labels that were not understood ({labels}), "
            raise lacking("not_scored", text + "say so with {use}.", labels=labels, use=Use("label"))
        if self.scoring.respiratory is None:
            raise lacking("not_scored", "Needs scored respiratory events, and none came with this night.")
        return self.scoring.respiratory.in_sleep(self.sleep())

    @remembered
    def screened_flow(self) -> Screen:
        return screen(self.channel("flow"), most_at_limit=0.5)

    @remembered
    def beats(self, source: str) -> Beats:
        if source == "ecg":
            return self.recording.r_peaks or ecg_beats(self.channel("ecg"), self.duration_s)
        return pleth_beats(self.channel("pleth"), self.duration_s)

    @remembered
    def intervals(self, source: str) -> Intervals:
        return clean_intervals(self.beats(source))

    @remembered
    def rhythm(self) -> Rhythm:
        """From the ECG, which shows it best, else from the pleth."""
        for source in ("ecg", "pleth"):
            if intervals := if_possible(self.intervals, source):
                share = irregular_share(intervals)
                return Rhythm(source, share, share >= _IRREGULAR_SHARE)
        raise lacking("no_signal", "The recording has no usable ECG or pleth.")

    @remembered
    def pulse(self) -> Pulse:
        """From the pleth, else the pulse channel, else the ECG; a mostly unusable source is passed over."""
        best, best_share = None, 0.0
        for source in ("pleth", "channel", "ecg"):
            pulse = if_possible(self._pulse_from, source)
            share = np.count_nonzero(pulse.trace.valid) / self.duration_s if pulse else 0.0
            if share * _GOOD_ENOUGH > best_share:
                best, best_share = pulse, share
            if best_share >= _GOOD_ENOUGH:
                break
        if best is None:
            raise lacking("no_signal", "The recording has no valid pulse, pleth or ECG.")
        return best

    def _pulse_from(self, source: str) -> Pulse:
        if source == "channel":
            channel = self.channel("pulse")
            trace = self._slow_trace("pulse", self.recording.spo2_artefacts)  # both come from one probe
            return Pulse(trace, source, channel.held_s or 1 / channel.rate_hz)
        beats = self.beats(source)
        return Pulse(Trace(pulse_from_beats(beats, self.duration_s)), source, 1 / beats.rate_hz)
