"""Simulated beats and breathing, and the ECG and pleth that they would draw."""

import numpy as np

from engine.arrays import Floats, covered
from engine.recording import Channel
from engine.simulate.night import Night, Traits, wandering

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
