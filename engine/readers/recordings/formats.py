"""Any supported file to a Recording. A format is one module, and one row of FORMATS."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from engine import limits
from engine.errors import ApneaRiskError
from engine.readers.files import TEXT_ENDINGS, File, Format, likeliest
from engine.readers.recordings import domino_signal, edf, oximeter, resmed, wfdb_record
from engine.readers.recordings.channels import named
from engine.readers.recordings.joining import joined
from engine.readers.text import check_file
from engine.recording import Recording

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
    return joined({file.name: part for file, part in recordings.items()})


def _read(path: Path, overrides: Mapping[str, str]) -> Recording:
    try:
        check_file(path, limits.RECORDING_BYTES)
        what_it_is = resmed.why_of_no_use(path)
        if what_it_is:
            raise resmed.refusal(path.name, what_it_is)
        file = File(path)
        return likeliest(file, FORMATS).read(file, overrides)
    except OSError as error:
        raise ApneaRiskError(f"{path.name} cannot be read: {error.strerror}.") from None
