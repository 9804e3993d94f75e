from datetime import timedelta

import pytest

import apnearisk
from engine.errors import ApneaRiskError
from engine.night.score import SIMULATED_MARK
from engine.readers.scorings.labels import Kind, cause_of, meaning
from engine.recording import Cause, Stage
from engine.simulate.example import START, annotations_of
from tests.support import oximetry, write_edf

OURS = [
    "Sleep stage W",
    "Sleep stage N1",
    "Sleep stage N2",
    "Sleep stage N3",
    "Sleep stage R",
    "Obstructive Apnea",
    "Hypopnea",
    "Arousal",
]


def lines(notes, labels, row):
    theirs = dict(zip(OURS, labels.split(";"), strict=True))
    return "\n".join(
        row.format(
            c=timedelta(seconds=s),
            s=s,
            d=d,
            e=s + d,
            l=theirs[name],
            t=START + timedelta(seconds=s),
            u=START + timedelta(seconds=s + d),
        )
        for s, d, name in notes
    )


def parts(notes):
    stages = [note for note in notes if "stage" in note.label]
    epochs = [(s + at, 30, name) for s, d, name in stages for at in range(0, int(d), 30)]
    return stages, epochs, [note for note in notes if "stage" not in note.label]


def formats(notes):
    stages, epochs, events = parts(notes)
    english, short = ";".join(OURS), "W;N1;N2;N3;R;apnea_obstructive;hypopnea;arousal"
    nsrr = (
        "Wake|0;Stage 1 sleep|1;Stage 2 sleep|2;Stage 3 sleep|3;REM sleep|5;Obstructive apnea|Obstructive "
        "Apnea;Hypopnea|Hypopnea;Arousal|Arousal ()"
    )
    rml = "Wake;NonREM1;NonREM2;NonREM3;REM;ObstructiveApnea;Hypopnea;Arousal"
    domino = "Wach;N1;N2;N3;Rem;Obstruktive Apnoe;Hypopnoe;Arousal (EEG)"
    event = "<ScoredEvent><X>{l}</X><Start>{s}</Start><Duration>{d}</Duration></ScoredEvent>"
    return {
        "plain": {"a.csv": "onset,duration,label\n" + lines(notes, english, "{s},{d},{l}")},
        "ends, no header order": {"a.tsv": "Event\tEnd\tStart\n" + lines(notes, short, "{l}\t{e}\t{s}")},
        "elapsed": {"a.csv": "onset,Event Duration,label\n" + lines(notes, english, "{c},{d},{l}")},
        "stage and event": {
            "a.csv": "Start,Duration,Stage,Event\n"
            + lines(stages, english, "{s},{d},{l},")
            + "\n"
            + lines(events, english, "{s},{d},N2,{l}")
        },
        "marks and movements": {
            "a.csv": "onset,duration,label\n2000,5,Movement\n"
            + lines(stages, english, "{s},0,{l}")
            + "\n"
            + lines(events, english, "{s},{d},{l}")
        },
        "two files": {
            "a.csv": "onset;stage\n" + lines(epochs, "0;1;2;3;5;;;", "{s};{l}"),
            "b.csv": lines(events, english, "{s},{d},{l}"),
        },
        "NSRR": {"a.xml": f"<PSGAnnotation>{lines(notes, nsrr, event.replace('X', 'EventConcept'))}</PSGAnnotation>"},
        "Profusion": {
            "a.xml": f"<CMPStudyConfig><EpochLength>30</EpochLength>"
            f"{lines(events, english, event.replace('X', 'Name'))}"
            f"{lines(epochs, '0;1;2;3;5;;;', '<SleepStage>{l}</SleepStage>')}</CMPStudyConfig>"
        },
        "RML": {
            "a.rml": '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">'
            + lines(events, rml, '<Event Type="{l}" Start="{s}" Duration="{d}"/>')
            + '<MachineStaging><Stage Type="Wake" Start="0"/></MachineStaging><UserStaging>'
            + lines(stages, rml, '<Stage Type="{l}" Start="{s}"/>')
            + "</UserStaging></PatientStudy>"
        },
        "RemLogic": {
            "a.txt": (
                "RemLogic Event Export\nPatient:\tX\n\nEvents Included:\nAPNEA\n\n"
                "Sleep Stage\tTime "
                "[hh:mm:ss]\tEvent\tDuration[s]\n"
            )
            + lines(
                sorted(epochs + events),
                "SLEEP-S0;SLEEP-S1;SLEEP-S2;SLEEP-S3;SLEEP-REM;APNEA-OBSTRUCTIVE;HYPOPNEA;AROUSAL-APNEA",
                "W\t{t:%I:%M:%S %p}\t{l}\t{d}",
            )
        },
        "Noxturnal": {
            "utf-16.csv": "Heure de début,Heure de fin,Événement,Durée,\n[],[],[],[s],\n"
            + lines(
                notes,
                "Éveil;N1;N2;N3;REM;A. Obstructive;Hypopnée;Micro-éveil",
                "{t:%d/%m/%Y %H:%M:%S},{u:%d/%m/%Y %H:%M:%S},{l},{d},",
            )
        },
        "Luna": {
            "a.annot": "# N1\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
            + lines(notes, short, "{l}\t.\t.\t{t:%H:%M:%S}\t{u:%H.%M.%S}\t.")
        },
        "Luna, short": {"a.annot": lines(events, short, "{l} {s} +{d}") + "\n" + lines(stages, short, "{l} {s} ...")},
        "Domino": {
            "profile.txt": "Signal ID: SchlafProfil\\profil\nRate: 30 s\n\n"
            + lines(epochs, domino, "{t:%H:%M:%S},000; {l}"),
            "flow.txt": "Signal ID: FlowD\\flow\nUnit: s\n\n"
            + lines(events, domino, "{t:%d.%m.%Y %H:%M:%S},000-{u:%H:%M:%S},000; 9;{l}; N2"),
        },
    }


@pytest.fixture
def recording(night, tmp_path):
    return write_edf(tmp_path / "night.edf", oximetry(night))


def saved(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, "utf-16" if "utf-16" in name else "utf-8")
    return [folder / name for name in files]


@pytest.mark.parametrize("name", [*formats([]), "EDF+ hypnogram", "two formats at once"])
def test_every_format_gives_what_the_annotations_inside_give(name, night, recording, tmp_path):
    notes = annotations_of(night.scoring)
    expected = apnearisk.score(write_edf(tmp_path / "inside.edf", oximetry(night), annotations=notes))
    assert expected.biomarkers["ahi"] == pytest.approx(28, abs=0.2)
    if name == "EDF+ hypnogram":
        files = [write_edf(tmp_path / "hypnogram.edf", [], annotations=notes)]
    else:
        files = saved(tmp_path, formats(notes).get(name) or formats(notes)["NSRR"] | formats(notes)["plain"])
    found = apnearisk.score(recording, files)
    assert found.biomarkers == expected.biomarkers
    assert found.warnings == expected.warnings


def test_a_hypnogram_alone_gives_no_ahi(recording, tmp_path):
    found = apnearisk.score(
        recording, saved(tmp_path, {"a.csv": "onset,duration,label\n0,600,W\n600,9000,N2\n700,5,Banana"})
    )
    assert found.biomarkers["sleep_minutes"] == 150
    assert [found.biomarkers[key] for key in ("ahi", "hb_pre_event", "delta_hr")] == [None] * 3
    assert found.quality["unknown_labels"] == {"Banana": 1}


@pytest.mark.parametrize("quiet", ["", "None", "0"])
def test_an_epoch_keeps_its_stage_beside_its_event(quiet, recording, tmp_path):
    rows = "".join(f"{30 * i},30,N2,{quiet if i % 4 else 'Hypopnea'}\n" for i in range(480))
    found = apnearisk.score(recording, saved(tmp_path, {"a.csv": "onset,duration,stage,event\n" + rows}))
    assert (found.biomarkers["sleep_minutes"], found.biomarkers["ahi"]) == (240, 30)


def test_events_that_mostly_miss_the_sleep_are_noticed(recording, tmp_path):
    rows = "".join(f"{9100 + 100 * i},20,Apnea\n" for i in range(30))
    found = apnearisk.score(recording, saved(tmp_path, {"a.csv": "onset,duration,label\n0,9000,N2\n" + rows}))
    assert any("Only 0 of the 30 scored events" in warning for warning in found.warnings)


def test_a_technicians_remarks_are_no_scoring(night, recording, tmp_path):
    remarks = [(50, 0, "Awake"), (900, 0, "Tech: pt supine, frequent apneas")]
    found = apnearisk.score(write_edf(tmp_path / "noted.edf", oximetry(night), annotations=remarks))
    assert found.biomarkers == apnearisk.score(recording).biomarkers
    assert "left out: 2" in found.warnings[0]


def test_a_small_overrun_is_clipped(night, recording, tmp_path):
    files = saved(tmp_path, {"a.csv": f"{night.recording.duration_s - 10},90,Hypopnea"})
    assert "clipped" in apnearisk.score(recording, files).warnings[0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": "onset,duration,label\n90000,20,Hypopnea"}, "another one"),
        ({"a.csv": "start,duration,event\n2023-01-05 23:00:00,20,Hypopnea"}, "another one"),
        ({"a.csv": "start,duration,event\n21:00:00,20,Hypopnea"}, "another one"),
        ({"a.csv": "onset,duration,label\n10,20,Hypopnea\nsoon,20,Hypopnea"}, "line 3.*'soon'"),
        ({"a.csv": "0,9000,N2", "b.csv": "0,9000,W"}, "disagree on the sleep stages"),
        ({"a.csv": "50,20,Apnea\n150,20,Apnea", "b.csv": "52,20,Apnea\n250,20,Apnea"}, "disagree on the events"),
        ({"a.xml": '<!DOCTYPE a [<!ENTITY e "x">]><PSGAnnotation>&e;</PSGAnnotation>'}, "entities"),
        ({"a.csv": 'onset,duration,label\n0,900,W\n"1,200",30,N2'}, "fraction or thousands"),
        ({"a.csv": "onset,duration,label\n#REF!,900,W"}, "#REF!"),
        ({"a.csv": "onset,Span,label\n50,20,Apnea"}, "events' length"),
        ({"a.csv": "onset,duration,label\n00:30:00,20,Apnea"}, "Clock time or Elapsed"),
        ({"a.txt": "Dear colleague"}, "no known scoring format"),
    ],
)
def test_a_refusal_names_the_cause(files, cause, recording, tmp_path):
    with pytest.raises(ApneaRiskError, match=cause):
        apnearisk.score(recording, saved(tmp_path, files))


@pytest.mark.parametrize(
    ("expected", "labels"),
    [
        (
            Kind.APNOEA,
            [
                "Mixed Apnea",
                "APNEA-OBSTRUCTIVE",
                "A. Centrale",
                "A. Mixte",
                "Central apnoea",
                "Obstructive Apnea (Desat)",
                "Apnea w/ arousal",
            ],
        ),
        (
            Kind.HYPOPNOEA,
            [
                "Hypopnée",
                "H. Obstructive",
                "Obst. Hyp.",
                "Obstructive Hypopnea",
                "Obstructive Hypopnea with desaturation",
                "Hypopnea with arousal",
                "Hypopnée avec micro-éveil",
            ],
        ),
        (Kind.AROUSAL, ["AROUSAL-APNEA", "Arousal (ASDA)", "Micro-éveil", "Apnea Arousal", "Arousal (RERA)"]),
        (
            Kind.OTHER,
            [
                "EEG artifact",
                "DESAT",
                "RERA",
                "Arousal (Autonomic)",
                "SLEEP-SPINDLE",
                "Apnea index",
                "Apnea alarm",
                "Desaturation after apnea",
                SIMULATED_MARK,
            ],
        ),
        (Kind.APNOEA, ["ApneaObstructive", "Zentrale Apnoen", "Apnoea", "Apnées", "Apnea2"]),
        (
            None,
            [
                "ApneaLink Air",
                "ApneaGraph",
                "Ch 2 off",
                "Hypopnea/Arousal",
                "Hypopnea, arousal",
                "Hypopnea - Desaturation",
            ],
        ),
        (Kind.HYPOPNOEA, ["Hypopnea 4% desat", "Hypopnea no desat", "Hypopnea w/o arousal", "Hypopnea_3_or_arousal"]),
        (Kind.HYPOPNOEA, ["Ipopnea", "Hipopneia", "Hypopneu", "HYP-O", "Гипопноэ", "Hypopnea@@Flow"]),
        (Kind.APNOEA, ["Apneia obstrutiva", "Centrale apneu", "Obstruktiv apné", "A: Obstructive apnea"]),
        (Kind.SPO2_ARTEFACT, ["SpO2 artifact|SpO2 artifact", "art_SpO2", "Artefact@@SaO2", "artifact/SpO2"]),
        (None, ["Unsure|Unsure", "A", "7"]),
        (Stage.UNSCORED, ["-1", "\u22122", "Sleep stage -1"]),
        (Stage.WAKE, ["0", "W", "Éveil", "SLEEP-S0"]),
        (Stage.N3, ["3", "4", "Sleep stage 4", "NREM3"]),
        (Stage.UNSCORED, ["9", "Sleep stage ?", "Movement time", "Unscored|9"]),
    ],
)
def test_labels(expected, labels):
    assert {label: meaning(label) for label in labels} == dict.fromkeys(labels, expected)


@pytest.mark.parametrize(
    ("expected", "labels"),
    [
        (
            Cause.OBSTRUCTIVE,
            ["Obstructive apnea|Obstructive Apnea", "APNEA-O", "OA", "A. Obstructive", "Apnea ostruttiva"],
        ),
        (Cause.MIXED, ["MixedApnea", "HYP-M", "Gemischte Apnoe", "A. Mixte", "apnea:mixed"]),
        (Cause.CENTRAL, ["Central Apnea", "CA", "HYP-C", "Zentrale Apnoe", "Apnea (central)", "中枢性呼吸暂停"]),
        (Cause.NOT_STATED, ["Apnea", "Apnea@@Central", "Hypopnea 3 percent", "Obstructive or central apnea"]),
        (Cause.UNDIVIDED, ["Apnea/Hypopnea", "Apnea-Hypopnea", "Apnea or hypopnea", "Apnoe und Hypopnoe"]),
    ],
)
def test_an_event_keeps_its_cause(expected, labels):
    assert {label: cause_of(label) for label in labels} == dict.fromkeys(labels, expected)
