"""What several test modules build their inputs with."""

import os
import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pyedflib
import pytest

from apnearisk.remedies import for_command
from engine.cohort.derived_columns import prepared
from engine.cohort.study import Question, Study
from engine.errors import ApneaRiskError
from engine.night.score import Options, score_night
from engine.recording import Channel, Events, Recording, Scoring
from engine.simulate.cohort import CLINIC, TRAIT, people
from engine.simulate.example import START
from engine.simulate.follow_up import PAPERS, with_follow_up
from tests.processes import ROOT

ACCEPTANCE = ROOT.parent / "shared" / "acceptance"
needs_acceptance = pytest.mark.skipif(not ACCEPTANCE.is_dir(), reason="the outside acceptance data is absent")
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or limits")


def write_edf(path, signals, *, annotations=(), file_type=pyedflib.FILETYPE_EDFPLUS, patient=""):
    """`signals` holds (label, rate, samples, low, high)."""
    with pyedflib.EdfWriter(str(path), len(signals), file_type) as writer:
        top = 2**23 if file_type in (pyedflib.FILETYPE_BDF, pyedflib.FILETYPE_BDFPLUS) else 2**15
        make = pyedflib.highlevel.make_signal_header
        writer.setSignalHeaders(
            [make(label, "", rate, low, high, -top, top - 1) for label, rate, _, low, high in signals]
        )
        writer.setStartdatetime(START)
        writer.setPatientName(patient)
        if signals:
            _write_samples(writer, [np.ascontiguousarray(samples, float) for _, _, samples, _, _ in signals])
        for note in annotations:
            writer.writeAnnotation(*note)
    return path


def _write_samples(writer, channels):
    """As writer.writeSamples, which takes five times as long to cut the whole records."""
    sized = [(samples, writer.get_smp_per_record(place)) for place, samples in enumerate(channels)]
    whole = min(len(samples) // size for samples, size in sized)
    for record in np.hstack([samples[: whole * size].reshape(whole, size) for samples, size in sized]):
        writer.blockWritePhysicalSamples(record)
    writer.writeSamples([samples[whole * size :] for samples, size in sized])


def oximetry(night):
    channels = night.recording.channels
    return [("SpO2", 1, channels["spo2"].samples, 0, 100), ("Pulse", 1, channels["pulse"].samples, 0, 250)]


def events_ending(ends, duration=20, hypopnoea=False):
    ends = np.asarray(ends, float)
    return Events(ends - duration, ends, np.full(len(ends), hypopnoea), np.zeros(len(ends), int))


def scored(scoring=None, options=None, **signals):
    """Signals are arrays at 1 Hz, or channels."""
    channels = {
        role: s if isinstance(s, Channel) else Channel(role, 1, np.asarray(s, float)) for role, s in signals.items()
    }
    first = next(iter(channels.values()))
    night = score_night(
        Recording(int(len(first.samples) / first.rate_hz), channels), scoring or Scoring(), options or Options()
    )
    assert not [warning for warning in night.warnings if warning.kind == "fault"]
    return night


def clinic_table(count=7307, seed=0, planted=PAPERS):
    """A simulated clinic whose biomarkers are its traits, without the slow way through the signals.

    It has the follow-up and the columns of Blanchard's: fewer events than the demo, and no inputs of SCORE2.
    """
    setting = replace(CLINIC, yearly_hazard=0.0145, follow_up_years=(3.6, 13.2))
    table = people(setting, count, seed).drop(columns=["sbp", "total_cholesterol", "hdl_cholesterol", "score2_region"])
    measured = pd.DataFrame(
        {
            "subject_id": table["subject_id"],
            "delta_hr_oxi": table[TRAIT + "response_bpm"],
            "min_pulse_oxi": table[TRAIT + "pulse_bpm"],
            "ahi": table[TRAIT + "ahi"],
            "hb_pre_event": table[TRAIT + "ahi"] * table[TRAIT + "dip_depth"] / 3.3,
            "sleep_minutes": table[TRAIT + "sleep_minutes"],
            "wake_sdnn": table[TRAIT + "sdnn_ms"],
        }
    )
    return with_follow_up(table, measured, setting, seed, planted).merge(measured)


def study_of(table, **question):
    return Study(prepared(table), Question(**question))


def survival_table(count=400, seed=0, effect=0.5, competing=0.0, ties=False):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, count))
    arm = random.choice(np.array(["a", "b", "c"], object), count)
    waits = random.exponential(
        3000 / np.array([np.ones(count), np.exp(effect * x + 0.3 * z), np.full(count, competing + 1e-12)])
    )
    days = np.ceil(waits.min(axis=0) / 200) * 200 if ties else waits.min(axis=0)
    columns = {"x": x, "z": z, "arm": arm, "e_days": days, "e_event": waits.argmin(axis=0).astype(float)}
    return pd.DataFrame({"subject_id": [str(i) for i in range(count)], **columns})


def limit_file_size():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))


@contextmanager
def refused(pattern):
    """As pytest.raises, against the error as the command words it."""
    with pytest.raises(ApneaRiskError) as refusal:
        yield
    assert re.search(pattern, for_command(refusal.value))
