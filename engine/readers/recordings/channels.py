"""Which channel plays which role, from its label."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError, listed, unknown
from engine.readers.text import words
from engine.recording import PLAUSIBLE, Channel

# Matched against the label's words, the preferred first.
_PATTERNS = {
    "spo2": [
        r"sp ?[o0] ?2( 1s| level| value| percent)?",
        r"sa ?[o0] ?2|so2",
        r"((blood )?oxygen |o2 )?saturation( o2| en oxygene)?|(sauerstoff)?sattigung",
        r"(zuurstof|o2 ?)?saturatie|zuurstof|satura(cion|cao|zione)( (de |di |d )?(o2|oxigeni?o|ossigeno))?",
        r"(o2 ?|o)?sats?( ?o2)?",
        r"(blood )?oxygen( level)?",
        r"(.* )?s[ap]o2( .*)?",
    ],
    "pulse": [
        r"(pulse|pouls|puls|pulso|polso|pols|polsslag)( 1s| \d)?",
        r"pulse ?(rate|frequency)( \d)?|pulsfrequenz|pols ?frequentie|frequence (du )?pouls",
        r"pr|(spo2|oxi?|oximeter) (pr|hr|pulse)",
        r"h ?r|fc",
        r"heart ?rate|herzfrequenz|frequence cardiaque|d ?hr",
        r"hart ?(slag|frequentie)|fre[cq]uen(cia|za) cardiaca|bpm|beats( per minute)?",
    ],
    "pleth": [r"(.* )?pleth(ysmogra\w*|y|wv)?( .*)?", r"pulse ?wave(form)?|onde de pouls", r"ppg ?\w*"],
    "ecg": [r"ecg", r"ekg", r"(e[ck]g )?(ml ?ii|ii)", r"(.* )?e[ck]g ?(\d|[lri]\b|ii\b|[lr]a\b| ).*"],
    "flow": [
        r"nasal ?press(ure)?|nas ?pres{1,2}|pression nasale|n ?press?",
        r"cannula( ?flow)?|c ?flow|p ?flow|ptaf",
        r"(resp )?air ?flow",
        r"new ?air",
        r"flow( 40ms| patient)?|(resp )?(oro ?)?nasal",
    ],
}
_MATCHERS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _PATTERNS.items()}
_NEVER = re.compile(r"\b(imp\w*|stat(us)?|limitation|reminder|alarm|quality|off)\b")
_UNITS = re.compile(r" (bpm|bmp|spm|lpm|((1|b|beats|slagen)( per)? )?min)$")
ROLES = tuple(_PATTERNS)
_ENOUGH_VALID = 0.9
_SPO2_FACTORS = (0.1, 0.01, 1e-3, 1e-4, 1e-6, 1e-9, 1e3, 1e6)
_USUAL = {"spo2": (80, 100), "pulse": (40, 120)}  # of a night's median


def candidates(role: str, labels: Sequence[str]) -> list[int]:
    """Indices of the labels that could play `role`, the preferred first."""
    return list(_candidates(role, tuple(labels)))


@lru_cache(maxsize=256)  # the nights of a folder have the same labels
def _candidates(role: str, labels: tuple[str, ...]) -> list[int]:
    names = [_UNITS.sub("", words(label)) for label in labels]
    found = (i for matcher in _MATCHERS[role] for i, name in enumerate(names) if matcher.fullmatch(name))
    other_roles = {"spo2": ("pulse", "pleth"), "ecg": ("pulse",)}.get(role, ())
    taken = {i for other in other_roles for i in candidates(other, labels)}
    return [i for i in dict.fromkeys(found) if not _NEVER.search(names[i]) and i not in taken]


def indices_of(role: str, labels: Sequence[str], overrides: Mapping[str, str]) -> list[int]:
    return named(overrides[role], labels) if role in overrides else candidates(role, labels)


def choose_channels(
    labels: Sequence[str], read: Callable[[int], Channel], overrides: Mapping[str, str]
) -> dict[str, Channel]:
    """For each role the preferred candidate, unless another holds clearly more valid data."""
    for role in overrides:
        if role not in ROLES:
            raise unknown("channel role", role, ROLES)
    chosen: dict[str, Channel] = {}
    for role in ROLES:
        best_share = -1.0
        for index in indices_of(role, labels, overrides):
            channel = read(index)
            if role == "spo2":
                channel = _rescaled(_as_percent(channel), role, _SPO2_FACTORS)
            elif role == "pulse":  # many a waveform could be scaled into a pulse, so fewer factors are tried
                channel = _rescaled(channel, role, (1e-6, 1e6, chosen["spo2"].rescaled_by if "spo2" in chosen else 1))
            share = _valid_share(role, channel)
            if share * _ENOUGH_VALID > best_share:
                chosen[role], best_share = channel, share
            if best_share >= _ENOUGH_VALID:
                break
    return chosen


def distinct(labels: Sequence[str]) -> list[str]:
    """Repeated labels numbered ("SpO2", "SpO2 #2"), so that a user can name each."""
    return [
        f"{label} #{labels[: i + 1].count(label)}" if label in labels[:i] else label for i, label in enumerate(labels)
    ]


def named(label: str, labels: Sequence[str]) -> list[int]:
    """The index of the channel that the user named; no index for "none"."""
    shown = distinct(labels)
    found = [i for i, name in enumerate(shown) if name == label]
    found = found or [i for i, name in enumerate(shown) if name.casefold() == label.strip().casefold()]
    if not found and label.casefold() != "none":
        raise ApneaRiskError(f"There is no channel {label!r}; the channels found: {listed(shown, 100)}.")
    return found


def _as_percent(channel: Channel) -> Channel:
    """SpO2 that was stored as a fraction, in percent."""
    samples = channel.samples
    fractions = np.count_nonzero((samples >= 0.5) & (samples < 1.005))
    # A status line of zeros and ones must not pass for a saturation of 100%.
    if fractions > np.count_nonzero((samples >= 50) & (samples <= 100)) and np.any((samples > 0.5) & (samples < 0.995)):
        return replace(channel, samples=samples * 100)
    return channel


def _rescaled(channel: Channel, role: str, factors: Sequence[float]) -> Channel:
    """A program that takes every channel for volts writes 96% as 96,000,000 uV, and some devices count in tenths."""
    if _valid_share(role, channel) > 0.005:
        return channel
    for factor in factors:
        scaled = replace(channel, samples=channel.samples * factor, rescaled_by=factor)
        measured = np.rint(scaled.samples[scaled.samples >= 1])
        # The reading of a probe that is off must not be scaled into a signal.
        if len(np.unique(measured)) > 3 and _USUAL[role][0] <= np.median(measured) <= _USUAL[role][1]:
            in_range = (measured >= PLAUSIBLE[role][0]) & (measured <= PLAUSIBLE[role][1])
            return scaled if in_range.mean() >= _ENOUGH_VALID else channel
    return channel


def _valid_share(role: str, channel: Channel) -> float:
    samples: Floats = channel.samples
    if role in PLAUSIBLE:
        low, high = PLAUSIBLE[role]
        valid = samples[(samples >= low - 0.5) & (samples < high + 0.5)]
        # An unplugged input may read a steady 100, so one that never varies is only a last resort.
        varies = len(valid) > 0 and np.ptp(valid) > 0.5
        return len(valid) / max(len(samples), 1) * (1 if varies else 0.01)
    # A waveform is valid in each 10 s in which it is not flat.
    width = max(int(channel.rate_hz * 10), 2)
    stretches = samples[: len(samples) // width * width].reshape(-1, width)
    return float(np.count_nonzero(np.ptp(stretches, axis=1) > 0) / max(len(stretches), 1))
