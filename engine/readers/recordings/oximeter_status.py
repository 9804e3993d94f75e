"""The oximeter's status channel of Compumedics systems ("OX stat"): 0 is a good signal, 1 to 3 are worse.

Other makers' status channels have other codings, and are not read.
"""

import re
from collections.abc import Sequence

import numpy as np

from engine.arrays import runs
from engine.findings import Finding
from engine.readers.text import words
from engine.recording import PLAUSIBLE, Channel, Span

_LABEL = re.compile(r"ox ?stat(us)?")
_CODES = (0, 1, 2, 3)


def index_in(labels: Sequence[str]) -> int | None:
    return next((index for index, label in enumerate(labels) if _LABEL.fullmatch(words(label))), None)


def bad_spans(status: Channel, spo2: Channel) -> tuple[tuple[Span, ...], tuple[Finding, ...]]:
    """Where the status is not good. It is not believed if it rejects most of the SpO2 that looks valid."""
    codes = np.rint(status.samples)
    bad = codes > 0
    if not bad.any():
        return (), ()
    moments_s = np.arange(len(codes)) / status.rate_hz
    beside = spo2.samples[np.minimum(moments_s * spo2.rate_hz, len(spo2.samples) - 1).astype(int)]
    looks_valid = beside >= PLAUSIBLE["spo2"][0]
    rejected = np.count_nonzero(bad & looks_valid)
    if not np.isin(codes[~np.isnan(codes)], _CODES).all() or rejected > np.count_nonzero(looks_valid) / 2:
        text = "The status channel {label!r} does not follow its usual coding, and was not used."
        return (), (Finding("status channel not used", text, label=status.label),)
    starts, stops = runs(bad)
    spans = zip((starts / status.rate_hz).tolist(), (stops / status.rate_hz).tolist(), strict=True)
    return tuple(spans), ()
