import pytest

from engine.readers.recordings.channels import ROLES, candidates

KNOWN = {
    "spo2": ["SpO2", "SaO2", "SpO2.1s", "Saturation", "SAT", "Oxygen Level", "SpO2 (%)", "SpO₂", "OSAT"],
    "pulse": ["Pulse", "Pulse.1s", "Pulse Rate", "PR", "H.R.", "Heart Rate", "PR(bpm)", "Pouls (bpm)"],
    "pleth": ["PLETH", "Pulse Waveform", "SpO2 Pleth"],
    "ecg": ["ECG", "EKG", "MLII", "II", "ECG II", "ECG1", "EKG1-EKG2", "ECG L"],
    "flow": ["Nasal Pressure", "CannulaFlow", "Airflow", "NEW AIR", "Flow.40ms"],
    None: [
        "OX stat",
        "Flow Limitation",
        "PR Reminder",
        "RespRate",
        "ECG Impedance",
        "ECG Impédance",
        "O2",
        "SpO2 Reminder",
    ],
}


@pytest.mark.parametrize(("role", "label"), [(role, label) for role, labels in KNOWN.items() for label in labels])
def test_a_label_has_its_one_role(role, label):
    assert [found for found in ROLES if candidates(found, [label])] == [role] * bool(role)


def test_the_preferred_label_comes_first():
    assert candidates("flow", ["Airflow", "Nasal Pressure"]) == [1, 0]
    assert candidates("pulse", ["Heart Rate", "Pulse"]) == [1, 0]
