from engine.readers.folders import find_nights
from tests.support import write_edf


def folder_of(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".edf"):
            write_edf(root / name, [("SpO2", 1, [96] * 5, 0, 100)])
        else:
            (root / name).write_text("subject_id,age\n1,50" if "table" in name else "onset,duration,label\n0,30,W")
    return root


def pairs(found, root):
    return {
        night.path.relative_to(root).as_posix(): [p.relative_to(root).as_posix() for p in night.scorings]
        for night in found.nights
    }


def test_scorings_pair_by_name_and_never_with_another_night(tmp_path):
    names = ["P1.edf", "P1-events.csv", "P1_stages.txt", "P10.edf", "P1-2.xml", "P1-b.xml", "table.csv", "._P1.edf"]
    found = find_nights(folder_of(tmp_path, *names))
    assert pairs(found, tmp_path) == {"P1.edf": ["P1-events.csv", "P1_stages.txt"], "P10.edf": []}
    assert sorted(path.name for path in found.passed_over) == ["P1-2.xml", "P1-b.xml", "table.csv"]


def test_scorings_pair_across_folders_with_the_nearest(tmp_path):
    names = [
        "edfs/s1-7.edf",
        "xml/s1-7-nsrr.xml",
        "v1/A.edf",
        "v1/A.xml",
        "v2/A.edf",
        "v2/A.xml",
        "B/B.edf",
        "B/Flow Events.txt",
    ]
    assert pairs(find_nights(folder_of(tmp_path, *names)), tmp_path) == {
        "edfs/s1-7.edf": ["xml/s1-7-nsrr.xml"],
        "v1/A.edf": ["v1/A.xml"],
        "v2/A.edf": ["v2/A.xml"],
        "B/B.edf": ["B/Flow Events.txt"],
    }


def test_the_subject_comes_from_the_pattern(tmp_path):
    found = find_nights(folder_of(tmp_path, "shhs1-007.edf", "notes.edf"), r"shhs1-(\d+)")
    assert [night.subject_id for night in found.nights] == ["007"]
    assert "pattern" in next(iter(found.passed_over.values()))


def test_a_folder_can_name_the_subject(tmp_path):
    found = find_nights(folder_of(tmp_path, "P1/Traces.edf", "P2/Traces.edf"), r"(P\d+)")
    assert [night.subject_id for night in found.nights] == ["P1", "P2"]


def test_a_report_is_no_scoring_and_an_export_with_events_is_a_recording(tmp_path):
    folder_of(tmp_path, "P1.edf", "P1.xml")
    (tmp_path / "P1.txt").write_text("Dear colleague")
    (tmp_path / "P2.csv").write_text("Time,SpO2,Pulse,Event\n22:00:00,96,60,")
    assert pairs(find_nights(tmp_path), tmp_path) == {"P1.edf": ["P1.xml"], "P2.csv": []}


def test_an_unscored_nights_namesake_in_another_format_is_mentioned(tmp_path):
    folder_of(tmp_path, "A.edf", "A.xlsx", "B.edf", "B.csv", "B.pdf", "notes.docx")
    assert [path.name for path in find_nights(tmp_path).passed_over] == ["A.xlsx"]


def test_bare_numbers_are_stages_only_if_the_name_allows_it(tmp_path):
    folder_of(tmp_path, "P1.edf")
    for name in ("P1_stage.txt", "P1_position.txt"):
        (tmp_path / name).write_text("0\n" * 10 + "2\n" * 10)
    assert pairs(find_nights(tmp_path), tmp_path) == {"P1.edf": ["P1_stage.txt"]}
