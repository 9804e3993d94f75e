"""Whatever the bytes, a parser gives a result or our own error."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import apnearisk
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping, read_mapping
from engine.tables.reading import read_table
from tests.support import write_edf

TOKENS = [
    b"",
    b"-",
    b",",
    b";",
    b"\t",
    b"\n",
    b'"',
    b"0",
    b"-1",
    b"1e99",
    b"99999999",
    b"nan",
    b":",
    b"<",
    b"\x00",
    b"\xff",
    b".",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10_000), st.integers(0, 9), st.sampled_from(TOKENS) | st.binary(max_size=6), st.booleans()
    ),
    max_size=4,
)
SAMPLES = {
    "night.edf": None,
    "night.csv": b"Date,Time,SpO2,Pulse\n" + b"".join(b"3/13/2024,11:59:%02d PM,96,60\n" % s for s in range(12)),
    "night-seconds.csv": b"Time (s);SpO2\n0;96\n1;95,0\n2;96\n",
    "scoring.csv": b"onset,duration,label\n0,30,W\n30,30,N2\n35,12,Hypopnea\n",
    "scoring.txt": b"Time\tEvent\tDuration[s]\n22:41:07\tSLEEP-S2\t30\n22:41:17\tAPNEA\t0:12\n",
    "scoring.xml": b"<PSGAnnotation><ScoredEvent><Name>Apnea</Name><Start>5</Start>"
    b"<Duration>9</Duration></ScoredEvent><SleepStage>2</SleepStage></PSGAnnotation>",
    "scoring.rml": b'<PatientStudy><Event Type="Hypopnea" Start="3" Duration="9"/>'
    b'<UserStaging><Stage Type="REM" Start="0"/></UserStaging></PatientStudy>',
    "scoring.annot": b"N2 e:1 .\napnea 0+00:00:05 +10\nW 22:41:40 ...\n",
    "scoring-domino.txt": b"Signal ID: x\nRate: 30 s\n22:41:07,000; N2\n22:41:17,000-22:41:29,000; 12;Hypopnea\n",
    "night-domino.txt": b"Signal Type: SPO2_Type\nSample Rate: 1\nData:\n22:41:07,000; 96\n22:41:08,000; 95\n",
    "scoring-stages.txt": b"W\n" * 12,
    "scoring-remlogic.xml": b"<EventExport><Events><Event><Type>APNEA</Type>"
    b"<StartTime>2024-03-13T22:41:17+01:00</StartTime></Event></Events></EventExport>",
    "scoring-ucddb.txt": b"Respiratory Event List\n22:41:17  HYP-O  PB  12  88\n",
    "table.csv": b"id,age,sex,study_date,death_date,e_days,e_event,x\n"
    b"1,50,M,2010-01-13,14/02/2012,5,1,2.5\n2,60,F,2010-01-01,,6,0,3\n",
    "table.xlsx": b"PK\x03\x04",
    "table.parquet": b"PAR1",
    "table.sav": b"$FL2",
    "mapping.toml": b'keep = "all"\n[columns]\na = "age"\n[values]\nsex = { 1 = "male" }\n[any_of]\ncopd = ["b"]\n',
}
ONLY_A_SIGNATURE = {"table.xlsx", "table.parquet", "table.sav"}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    signals = [("SpO2", 1, np.full(60, 96), 0, 100), ("Pulse", 1, np.full(60, 60), 0, 250)]
    return write_edf(tmp_path_factory.mktemp("fuzz") / "a.edf", signals, annotations=[(5, 10, "Apnea")])


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=int(os.environ.get("APNEARISK_EXAMPLES", 100)))
@given(edits=EDITS, noise=st.none() | st.none() | st.binary(max_size=300))
def test_a_result_or_our_own_error(name, recording, edits, noise):
    data = bytearray(SAMPLES[name] or recording.read_bytes()) if noise is None else bytearray(noise)
    for at, length, insert, overwrite in edits:
        at %= min(len(data), 1200) + 1
        data[at : at + (len(insert) if overwrite else length)] = insert
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        try:
            read(path, recording)
        except ApneaRiskError as error:
            assert len(str(error)) > 10


@pytest.mark.parametrize("name", sorted(SAMPLES.keys() - ONLY_A_SIGNATURE))
def test_the_undamaged_sample_is_read(name, recording, tmp_path):
    """Otherwise a parser that refused everything would pass above."""
    (tmp_path / name).write_bytes(SAMPLES[name] or recording.read_bytes())
    read(tmp_path / name, recording)


def read(path, recording):
    if path.name.startswith("table"):
        assert read_table(path, Mapping()).frame["subject_id"].is_unique
    elif path.name.startswith("mapping"):
        assert isinstance(read_mapping(path), Mapping)
    else:
        night = apnearisk.score(path) if path.name.startswith("night") else apnearisk.score(recording, path)
        assert not [warning for warning in night.warnings if "A fault" in str(warning)]
