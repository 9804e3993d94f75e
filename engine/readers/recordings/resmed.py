"""The card of a ResMed PAP device: DATALOG/day/DATE_TIME_KIND.edf, a file of each kind for each session.

SAD or SA2 holds SpO2 and pulse, BRP the flow, and EVE the events of one or more sessions.
"""

import re
from datetime import date, datetime, timedelta
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.recordings.edf_records import Header
from engine.recording import Channel

_SESSION_FILE = re.compile(r"\d{8}_\d{6}_([A-Z][A-Z0-9]{2})\.edf(\.gz)?", re.IGNORECASE)
_OWN_LABELS = {"SpO2.1s", "Pulse.1s", "Flow.40ms"}
OF_NO_USE = {
    "STR": "a PAP device's summary of each day, with no signal in it",
    "PLD": "a PAP device's pressures and leak, which no biomarker uses",
    "CSL": "a PAP device's periods of Cheyne-Stokes breathing, which no biomarker uses",
    "AEV": "a PAP device's alarms, which no biomarker uses",
}


def wrote(header: Header) -> bool:
    return header.has_checksum or any(signal.label in _OWN_LABELS for signal in header.signals)


def check_is_of_use(kind: str, name: str) -> None:
    if kind in OF_NO_USE:
        raise ApneaRiskError(f"{name} is {OF_NO_USE[kind]}; a session's SpO2 and pulse are in its SAD or SA2 file.")


def notices(header: Header, spo2: Channel | None) -> list[Finding]:
    """Without its optional oximeter the device still writes an SpO2 channel, full of -1."""
    if wrote(header) and spo2 and not (spo2.samples > 0).any():
        return [Finding("no oximeter", "In one or more sessions, no oximeter was attached to the PAP device.")]
    return []


def kind_of(path: Path) -> str:
    """SAD, EVE and so on, for a file that is named as on a card; else empty."""
    if re.fullmatch(r"STR(-\d{8})?\.edf(\.gz)?", path.name):
        return "STR"
    match = _SESSION_FILE.fullmatch(path.name)
    return match[1].upper() if match else ""


def day_of(moment: datetime) -> date:
    """The device's day runs from noon to noon."""
    return (moment - timedelta(hours=12)).date()


def card_of(path: Path) -> Path:
    """The folder into which the card was copied. It stands for the subject."""
    folder = path.parent
    while re.fullmatch(r"DATALOG|(19|20)\d\d([01]\d[0-3]\d)?", folder.name, re.IGNORECASE):
        in_card = folder.name.upper() == "DATALOG"
        folder = folder.parent
        if in_card:
            break
    return folder
