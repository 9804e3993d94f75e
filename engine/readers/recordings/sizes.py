"""The limits on a recording's length and on a channel's samples, as refusals."""

from engine import limits
from engine.errors import ApneaRiskError
from engine.findings import Use


def check_duration(seconds: float, name: str) -> None:
    if seconds > limits.RECORDING_HOURS * 3600:
        raise ApneaRiskError(f"{name} is longer than the limit of {limits.RECORDING_HOURS} hours; split it by night.")


def check_samples(samples: float, label: str) -> None:
    if samples > limits.CHANNEL_SAMPLES:
        text = "Channel {label!r} exceeds the limit of {most:,} samples; split the recording by night, "
        text += "or leave the channel out, as in {use}."
        raise ApneaRiskError(text, label=label, most=limits.CHANNEL_SAMPLES, use=Use("channel", {"ecg": "none"}))
