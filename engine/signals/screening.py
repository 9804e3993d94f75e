"""Finding the flat, clipped and noisy stretches of a waveform, ten seconds at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Mask, runs
from engine.recording import Channel

EPOCH_S = 10
_CHUNK_EPOCHS = 180  # filters work on half an hour at a time, which bounds their memory
_OVERLAP_S = 10


@dataclass
class Screen:
    """Which epochs of a channel are left out, and why."""

    channel: Channel
    faults: dict[str, Mask]

    @property
    def good(self) -> Mask:
        return np.asarray(~np.any(list(self.faults.values()), axis=0))

    def usable(self, duration_s: int) -> Mask:
        good = self.good
        return good[np.minimum(np.arange(duration_s) // EPOCH_S, len(good) - 1)]

    def left_out_s(self) -> dict[str, int]:
        return {cause: int(epochs.sum()) * EPOCH_S for cause, epochs in self.faults.items()}

    def chunks(self) -> Iterator[tuple[int, Floats, tuple[int, int]]]:
        """The good stretches in overlapping pieces: first sample, samples, and the span that the piece answers for."""
        rate, samples, count = self.channel.rate_hz, self.channel.samples, len(self.good)

        def sample(epoch: int) -> int:
            return len(samples) if epoch == count else int(epoch * EPOCH_S * rate)

        for start, stop in zip(*runs(self.good), strict=True):
            for epoch in range(start, stop, _CHUNK_EPOCHS):
                own = sample(epoch), sample(min(epoch + _CHUNK_EPOCHS, stop))
                first = max(own[0] - int(_OVERLAP_S * rate), sample(start))
                yield first, samples[first : min(own[1] + int(_OVERLAP_S * rate), sample(stop))], own


def epoch_starts(channel: Channel) -> np.ndarray:
    """First sample of each epoch; a last short one joins its neighbour."""
    count = max(int(len(channel.samples) / channel.rate_hz / EPOCH_S), 1)
    return (np.arange(count) * EPOCH_S * channel.rate_hz).astype(int)


def screen(channel: Channel, *, most_at_limit: float) -> Screen:
    """An epoch is clipped when more than `most_at_limit` of it sits at its own highest or lowest value."""
    samples, starts = channel.samples, epoch_starts(channel)
    lengths = np.diff(starts, append=len(samples))
    low, high = np.minimum.reduceat(samples, starts), np.maximum.reduceat(samples, starts)
    flat = ~(high > low)  # a gap, being NaN, counts here too
    at_limit = np.zeros(len(starts))
    for at in range(0, len(starts), _CHUNK_EPOCHS):
        part = slice(at, at + _CHUNK_EPOCHS)
        piece = samples[starts[at] : starts[at] + lengths[part].sum()]
        pinned = (piece == np.repeat(high[part], lengths[part])) | (piece == np.repeat(low[part], lengths[part]))
        at_limit[part] = np.add.reduceat(pinned, starts[part] - starts[at], dtype=np.int32)
    return Screen(channel, {"flat": flat, "clipped": ~flat & (at_limit > most_at_limit * lengths)})


def unlike_their_neighbours(shapes: Floats, epochs: np.ndarray, count: int, *, least: float) -> Mask:
    """Epochs whose beats do not repeat: each beat is set against the most similar of the three before it."""
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)
    lags = [np.einsum("ij,ij->i", unit, np.roll(unit, lag, axis=0)) for lag in (1, 2, 3)]
    epochs = np.minimum(epochs, count - 1)
    alike = np.bincount(epochs, np.max(lags, axis=0) >= least, count)
    beats = np.bincount(epochs, minlength=count)
    return np.asarray((beats < 3) | (alike < 0.6 * beats))
