"""One simulated night: events, the dips and surges that follow them, and its beats, breathing, ECG and pleth."""

from dataclasses import dataclass

import numpy as np
import scipy

from engine.arrays import Floats, Ints, covered
from engine.recording import Cause, Channel, Events, Recording, Scoring, Stage

_EPOCH_S = 30
_CYCLE = [(Stage.N1, 8), (Stage.N2, 70), (Stage.N3, 44), (Stage.N2, 18), (Stage.REM, 40)]  # in epochs
_DIP_LAG_S, _SURGE_LAG_S = 14, 6
_UNSCORED_DIPS_AN_HOUR = 26


@dataclass(frozen=True)
class Traits:
    """What is planted in a night."""

    seed: int = 0
    sleep_minutes: float = 400
    ahi: float = 28
    dip_depth: float = 5.5  # in points of SpO2
    response_bpm: float = 18
    unscored_response: float = 1  # relative to that after scored events; it sets ΔHR and ΔHRoxi apart
    pulse_bpm: float = 60
    spo2: float = 96
    staged: bool = True  # as in a laboratory; a home test only tells wake from sleep
    sdnn_ms: float = 45  # in wake
    central: float = 0  # the share of events that are scored as central


@dataclass(frozen=True)
class Night:
    recording: Recording
    scoring: Scoring
    pulse: Floats  # unrounded, for building beats
    onset_s: int


def wandering(random: np.random.Generator, length: int, memory: float) -> Floats:
    """Noise of unit SD that forgets over about `memory` samples."""
    hold = max(int(memory / 50), 1)  # slow noise needs few draws
    keep, draws = np.exp(-hold / memory), random.standard_normal(length // hold + 1, np.float32)
    return np.repeat(scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws), hold)[:length]


def simulate_night(traits: Traits) -> Night:
    random = np.random.default_rng(traits.seed)
    stages = _hypnogram(traits, random)
    length, sleep = len(stages), np.flatnonzero(stages > 0)
    count = round(traits.ahi * len(sleep) / 3600)
    ends = _clustered(random, sleep, count, spacing=min(58, 0.93 * len(sleep) / max(count, 1)))
    durations = random.uniform(12, min(30, 0.6 * len(sleep) / max(count, 1)), count).round()
    depths = traits.dip_depth * random.lognormal(-0.03, 0.25, count)
    # Breaths too slight to be scored still dent the SpO2 and stir the pulse.
    slight = random.choice(sleep, round(_UNSCORED_DIPS_AN_HOUR * len(sleep) / 3600 * random.lognormal(0, 0.6)))
    slight = slight[np.abs(slight[:, None] - np.r_[ends, -999]).min(axis=1) > 45]
    moments, depths = (
        np.r_[ends, slight],
        np.r_[depths, random.uniform(1.8, 3.2) * random.uniform(0.8, 1.2, len(slight))],
    )
    surges = traits.response_bpm * random.lognormal(-0.03, 0.25, len(moments))
    surges[count:] *= traits.unscored_response

    spo2 = traits.spo2 + 0.3 * wandering(random, length, 200)
    spo2 -= _bumps(length, moments + _DIP_LAG_S, depths, rise_s=22, fall_s=12)
    pulse = (
        traits.pulse_bpm
        + 1.5 * wandering(random, length, 600)
        + 0.06 * traits.response_bpm * wandering(random, length, 3)
    )
    pulse += _bumps(length, moments + _SURGE_LAG_S, 0.8 * surges, rise_s=7, fall_s=13)
    pulse -= _bumps(length, moments - 6, 0.135 * surges, rise_s=14, fall_s=6)
    pulse = pulse.clip(36, 170)
    measured = np.array([np.rint(spo2).clip(55, 100), pulse.round(1)])
    probe_off = random.integers(length)
    measured[:, probe_off : probe_off + random.geometric(1 / 120)] = 0

    is_hypopnoea, aroused = random.random(count) < 0.6, ends[random.random(count) < 0.6].astype(float)
    causes = np.where(is_hypopnoea, Cause.NOT_STATED, Cause.OBSTRUCTIVE)
    causes[random.random(count) < traits.central] = Cause.CENTRAL
    events = Events((ends - durations).astype(float), ends.astype(float), is_hypopnoea, causes)
    of_no_kind = np.zeros(len(aroused), int)
    arousals = Events(aroused, aroused + 6, of_no_kind > 0, of_no_kind) if traits.staged else None
    channels = {"spo2": Channel("SpO2", 1, measured[0]), "pulse": Channel("Pulse", 1, measured[1])}
    return Night(Recording(length, channels), Scoring(stages, events, arousals), pulse, int(sleep[0]))


def _hypnogram(traits: Traits, random: np.random.Generator) -> Ints:
    count = round(traits.sleep_minutes * 60 / _EPOCH_S)
    epochs = np.full(count, Stage.SLEEP)
    if traits.staged:
        epochs = np.resize(np.repeat(*np.transpose(_CYCLE)), count)
        wakings = np.repeat(random.integers(1, count, 8), random.geometric(1 / 9, 8))
        epochs = np.insert(epochs, wakings, Stage.WAKE)
    latency = np.zeros(random.integers(16, 60))
    return np.repeat(np.r_[latency, epochs, np.zeros(4)].astype(np.int8), _EPOCH_S)


def _clustered(random: np.random.Generator, sleep: Ints, count: int, *, spacing: float) -> Ints:
    """Moments in sleep at least `spacing` apart, in runs with quiet stretches between."""
    slack = random.gamma(0.12, size=count + 1) + 0.02 * random.random(count + 1)
    places = np.cumsum(spacing + slack / slack.sum() * (len(sleep) - 1 - spacing * count))[:count]
    return np.asarray(sleep[np.minimum(places.astype(int), len(sleep) - 1)])


def _bumps(length: int, peaks: Ints, heights: Floats, *, rise_s: int, fall_s: int) -> Floats:
    offsets = np.arange(-rise_s, fall_s + 1)
    shape = (1 + np.cos(np.pi * offsets / np.where(offsets < 0, rise_s, fall_s))) / 2
    seconds = np.clip(peaks[:, None] + offsets, 0, length - 1)
    return np.bincount(seconds.ravel(), np.outer(heights, shape).ravel(), length).astype(float)


_RATE_HZ = 8
_REST_S = 330


def beats_from(rr_ms: Floats, rate_hz: float, start_s: float = 0) -> Floats:
    """A beat each time the heart's running phase completes a turn."""
    phase = np.cumsum(1000 / rr_ms) / rate_hz
    return np.interp(np.arange(1, int(phase[-1])), phase, start_s + np.arange(len(rr_ms)) / rate_hz)


def _resting_rr(traits: Traits, random: np.random.Generator, seconds: int) -> Floats:
    length = seconds * _RATE_HZ
    time = np.arange(length) / _RATE_HZ
    slow, mayer, breath = random.dirichlet([9, 7, 5])
    wave = np.sqrt(slow) * wandering(random, length, 20 * _RATE_HZ)
    for share, hertz in ((mayer, 0.1), (breath, random.uniform(0.2, 0.3))):
        wave += np.sqrt(2 * share) * np.sin(2 * np.pi * hertz * time + wandering(random, length, 40 * _RATE_HZ))
    return np.asarray((60_000 / (traits.pulse_bpm + 9) + traits.sdnn_ms * wave / wave.std()).clip(400))


def wake_beats(traits: Traits, night: Night) -> Floats:
    """Five and a half minutes of rest, some time before sleep."""
    random = np.random.default_rng([traits.seed, 1])
    return beats_from(_resting_rr(traits, random, _REST_S), _RATE_HZ, int(random.integers(night.onset_s - _REST_S)))


def beats_and_breathing(traits: Traits, night: Night) -> tuple[Floats, Channel]:
    """A whole night. Around events breathing turns uneven and the heart follows it less, as Hietakoste found."""
    random = np.random.default_rng([traits.seed, 2])
    seconds, events = night.recording.duration_s, night.scoring.respiratory
    length, time = seconds * _RATE_HZ, np.arange(seconds * _RATE_HZ) / _RATE_HZ
    obstructed = covered(events.starts_s, events.ends_s, seconds) if events else np.zeros(seconds, bool)

    def spread(by_second: Floats) -> Floats:
        return np.interp(time, np.arange(seconds), by_second)

    unrest = spread(np.convolve(obstructed, np.ones(91) / 91, "same") * 2.5).clip(max=1)
    hertz = (
        random.uniform(0.22, 0.28) + 0.03 * unrest + (0.012 + 0.02 * unrest) * wandering(random, length, 25 * _RATE_HZ)
    )
    phase = 2 * np.pi * np.cumsum(hertz) / _RATE_HZ
    flow = np.sin(phase) * spread(1 - 0.85 * obstructed) + 0.08 * random.standard_normal(length)
    rr = 60_000 / spread(np.convolve(np.pad(night.pulse, 2, "edge"), np.hanning(7)[1:-1] / 3, "valid"))
    rr += 0.6 * traits.sdnn_ms * (1 - 0.55 * unrest) * np.sin(phase - 0.6)
    rr += 0.35 * traits.sdnn_ms * (1 + 0.5 * unrest) * wandering(random, length, _RATE_HZ)
    rr[: night.onset_s * _RATE_HZ] = _resting_rr(traits, random, night.onset_s)
    return beats_from(rr.clip(340), _RATE_HZ), Channel("Nasal Pressure", _RATE_HZ, flow)


def _since_beat(beats_s: Floats, seconds: int, rate_hz: float, *, lead_s: float) -> Floats:
    time = np.arange(int(seconds * rate_hz)) / rate_hz
    latest = np.maximum(np.searchsorted(beats_s, time + lead_s) - 1, 0)
    return np.asarray((time - beats_s[latest]).astype(np.float32))


def _wave(since: Floats, at_s: float, width_s: float) -> Floats:
    return np.asarray(np.exp(-np.minimum(((since - at_s) / width_s) ** 2 / 2, 30)))


def ecg_from(beats_s: Floats, seconds: int, rate_hz: float) -> Channel:
    since = _since_beat(beats_s, seconds, rate_hz, lead_s=0.2)
    parts = ((0.12, -0.15, 0.02), (-0.1, -0.035, 0.01), (1.0, 0, 0.011), (-0.2, 0.035, 0.01), (0.25, 0.22, 0.04))
    samples = 0.01 * np.random.default_rng(0).standard_normal(len(since), np.float32)
    for height, at, width in parts:
        samples += height * _wave(since, at, width)
    return Channel("ECG", rate_hz, samples)


def pleth_from(beats_s: Floats, seconds: int, rate_hz: float) -> Channel:
    since = _since_beat(beats_s + 0.2, seconds, rate_hz, lead_s=0).clip(0)
    samples = (since / 0.15) ** 2 * np.exp(2 - since / 0.075) + 0.18 * _wave(since, 0.42, 0.08)
    return Channel("Pleth", rate_hz, samples + 0.004 * np.random.default_rng(1).standard_normal(len(since), np.float32))
