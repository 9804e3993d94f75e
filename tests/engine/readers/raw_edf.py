"""EDF files written byte by byte, with the faults that no library would write."""

from datetime import datetime

import numpy as np

START = datetime(2021, 3, 15, 23, 40)


def edf_header(widths, records, record_s, *, start=START, kind=""):
    """`widths` holds each signal's label and its samples in a record. Digital values are the physical ones."""
    fixed = f"{0:<8}{'':160}{start:%d.%m.%y%H.%M.%S}{256 * (len(widths) + 1):<8}{kind:<44}"
    text = fixed + f"{records:<8}{record_s:<8}{len(widths):<4}" + "".join(f"{label:<16}" for label, _ in widths)
    text += " " * 88 * len(widths) + "".join(f"{bound:<8}" * len(widths) for bound in (-999, 999, -999, 999))
    return (text + " " * 80 * len(widths) + "".join(f"{n:<8}" for _, n in widths) + " " * 32 * len(widths)).encode()


def write_signals(path, signals, **header):
    """At 1 Hz, in records of 1 s."""
    samples = np.column_stack(list(signals.values())).astype("<i2")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(edf_header([(label, 1) for label in signals], len(samples), 1, **header) + samples.tobytes())
    return path


def write_pap_events(path, events, start=START):
    """As ResMed does: records of 0 s, each with one event and a checksum."""
    notes = [(0, 0, "Recording starts"), *events]
    records = (f"+0\x14\x14\0+{at}\x15{length}\x14{label}\x14".ljust(64, "\0") for at, length, label in notes)
    header = edf_header([("EDF Annotations", 31), ("Crc16", 1)], len(notes), 0, start=start, kind="EDF+D")
    path.write_bytes(header + "".join(records).encode())
    return path
