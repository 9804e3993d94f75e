"""Any supported file to a Recording."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from engine import limits
from engine.errors import ApneaRiskError
from engine.readers.recordings.edf import looks_like_edf, read_edf
from engine.readers.recordings.oximeter import read_oximeter
from engine.readers.text import check_file, decode
from engine.recording import Recording

EDF_SUFFIXES = (".edf", ".bdf", ".rec", ".edf.gz", ".bdf.gz")


def read_recording(path: Path, overrides: Mapping[str, str] | None = None, parts: Sequence[Path] = ()) -> Recording:
    """`overrides` maps a role to the label that plays it, or to "none"."""
    try:
        check_file(path, limits.RECORDING_BYTES)
        if path.name.lower().endswith(EDF_SUFFIXES) or looks_like_edf(path):
            return read_edf(path, overrides or {})
        check_file(path, limits.TEXT_BYTES)
        return read_oximeter(decode(path.read_bytes()), path.name, overrides or {})
    except OSError as error:
        raise ApneaRiskError(f"{path.name} cannot be read: {error.strerror}.") from None
