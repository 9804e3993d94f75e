"""Tables as investigators have them."""

import pandas as pd
import pytest

from apnearisk.remedies import as_flag, for_command
from engine.errors import ApneaRiskError
from engine.tables.guesses import write_draft
from engine.tables.mapping import Mapping, mapping_text, read_mapping
from tests.support import refused


def values(table, name):
    return table.frame[name].astype(object).where(table.frame[name].notna(), None).tolist()


def test_an_outcome_from_a_time_and_a_status(read):
    text = "id,FU (months),End\n1,12,Local\n2,6,distant\n3,3,Died\n4,1,well\n5,2,lost\n6,2,"
    table = read(text, outcomes=["relapse:time=FU (months),status=end,event=local|Distant,competing=died"])
    assert list(table.frame) == ["subject_id", "relapse_days", "relapse_event"]
    assert (values(table, "relapse_days")[0], values(table, "relapse_event")) == (365.25, [1, 1, 2, 0, 0, None])
    assert "'lost', 'well' all count as censored" in " ".join(table.notices)
    with pytest.raises(ApneaRiskError, match=r"no row has 'dead'; End holds 'Died', 'Local'"):
        read(text, outcomes=["death:time=FU (months),status=end,event=dead"])


def test_an_outcome_from_two_dates_of_which_one_is_stored(read):
    stored = read("id,study_date\n1,2010-01-01\n2,2010-01-01").frame
    text = "id,stroke,stroke_date\n2,1,2010-01-31\n1,0,2011-01-01"
    table = read(text, stored=stored, outcomes=["stroke:from=study_date,to=stroke_date,status=stroke,event=yes"])
    assert (values(table, "stroke_days"), values(table, "stroke_event")) == ([30, 365], [1, 0])
    assert values(table, "stroke_date") == [pd.Timestamp("2010-01-31"), None]


@pytest.mark.parametrize(
    "text", ["death", "death:time=t", "death:time=t,to=u,status=s", "death:tim=t,status=s,event=1"]
)
def test_an_outcome_that_is_not_complete_is_refused(text):
    with pytest.raises(ApneaRiskError, match="outcome"):
        Mapping().with_options(outcomes=[text])


def test_the_usual_words_need_no_option(read):
    table = read(
        "record_id,death_days,death_event,copd,pap_hours,bmi\n"
        "1001.0,5,2:Dead,Checked,5:45,[Not Available]\n1002.0,6,1:LIVING,Unchecked,6h30,31"
    )
    assert table.frame.fillna(0).to_numpy().tolist() == [["1001", 5, 1, "yes", 5.75, 0], ["1002", 6, 0, "no", 6.5, 31]]


def test_ids_that_only_look_like_numbers_stay_as_they_are(read):
    assert values(read("id,age\n1.0,50\n1.1,50"), "subject_id") == ["1.0", "1.1"]
    assert values(read("id,age\n7,50", stored=pd.DataFrame({"subject_id": ["7.0"]})), "subject_id") == ["7.0"]
    assert list(read("record_id,id,age\n1,a,50").frame) == ["subject_id", "record_id", "age"]


def test_a_table_without_ids_is_numbered_and_joins_nothing_else(read):
    text = ",age,crp\n1,50,1\n2,60,2\n3,70,3"
    first = read(text)
    assert first.frame.iloc[2].tolist() == ["row-3", 70, 3] and "cannot be joined" in first.notices[0]
    assert len(read(text, stored=first.frame).frame) == 3
    assert values(read(text, renames=["column_1=subject_id"]), "subject_id") == ["1", "2", "3"]
    with pytest.raises(ApneaRiskError, match="cannot be joined"):
        read("bmi\n20\n30\n40", stored=first.frame)


def test_rows_that_agree_are_merged_and_visits_are_asked_about(read):
    table = read("id,redcap_event_name,age,copd\na,start,50,\nb,start,60,no\na,end,,yes\nb,end,60,")
    assert table.frame.to_numpy().tolist() == [["a", 50, "yes"], ["b", 60, "no"]]
    visits = "id,visit,age\na,1,50\na,2,52\nb,1,60\nb,2,62"
    with refused(r"differ in age.*--where visit=1"):
        read(visits)
    for condition, ages in (("visit=1", [50, 60]), ("Visit>1", [52, 62]), ("visit!=2.0", [50, 60])):
        assert values(read(visits, where=[condition]), "age") == ages
    with pytest.raises(ApneaRiskError, match="No row has visit=3; visit holds '1', '2'"):
        read(visits, where=["visit=3"])


def test_any_of_follows_the_recoding(read):
    text, rule = "id,a,b\n1,1,2\n2,2,2\n3,2,Checked\n4,9,9", Mapping(any_of={"diabetes": ["a", "b"]})
    with pytest.raises(ApneaRiskError, match="everyone with a value would count as yes"):
        read(text, rule)
    table = read(text, rule, recodes=["a:2=no", "b:2=no"], missing_codes=["9"])
    assert values(table, "diabetes") == ["yes", "no", "yes", None]


def test_a_fault_in_a_column_that_no_analysis_knows_is_a_notice(read):
    rows = [f'{row},{row}.5,03/04/2010,"1,234",x,y' for row in range(20)]
    table = read("\n".join(["id,crp,birth_date,cost,note,note", *rows, "last,<0.5,,,x,y"]), decimal=None)
    assert list(table.frame) == ["subject_id", "crp", "cost", "note", "note_2"]
    assert values(table, "crp")[-2:] == [19.5, None]
    assert all(
        word in " ".join(table.notices) for word in ("'<0.5' is not a number", "birth_date: the column was left")
    )


def test_one_kind_of_fault_is_one_sentence(read):
    with pytest.raises(ApneaRiskError) as refusal:
        read("id,age\n" + "\n".join(f"{row % 150},old{row}" for row in range(300)))
    assert len(str(refusal.value).splitlines()) == 2


def test_a_mapping_survives_being_written(tmp_path):
    mapping = Mapping(
        columns={"возраст": ["age"], "name": [], "t": ["a_days", "b_days"]},
        values={"sex": {'"1"\n': "male"}, "copd": {"": "no"}},
        units={"a_days": "years"},
        any_of={"copd": ["x"]},
        diagnoses={"hf": ["I50"]},
        read_as="diagnoses",
        deaths_known_until="2020-01-01",
    ).with_options(outcomes=["e:from=a,to=b|c,status=s,event=x, y|z"], where=["a=1"], missing_codes=["9"], sheet="S")
    (tmp_path / "m.toml").write_text(mapping_text(mapping), "utf-8")
    back = read_mapping(tmp_path / "m.toml")
    assert back.values.pop("sex") == {'"1"': "male"} and mapping.values.pop("sex")
    assert back == mapping


def test_a_draft_guesses_only_in_comments_and_works_once_completed(read, tmp_path):
    text = "Patient,sex,OS months,OS status\n" + "\n".join(
        f"p{n},{1 + n % 2},{n + 1},{['Alive', 'Dead'][n % 2]}" for n in range(20)
    )
    with pytest.raises(ApneaRiskError, match="sex"):
        read(text)
    draft = tmp_path / "draft.toml"
    write_draft(tmp_path / "t.csv", Mapping(), draft, as_flag)
    with pytest.raises(ApneaRiskError, match="sex"):
        read(text, read_mapping(draft))
    top, codes = draft.read_text().split("[values.sex]")
    codes = codes.replace("\n# ", "\n").replace('"..."', '"male"', 1).replace('"..."', '"female"', 1)
    draft.write_text(f"{top}[values.sex]{codes}")
    assert read(text, read_mapping(draft)).frame.iloc[1].tolist() == ["p1", "female", 60.875, 1]
    with pytest.raises(ApneaRiskError, match="exists"):
        write_draft(tmp_path / "t.csv", Mapping(), draft, as_flag)


def test_a_letter_that_could_mean_yes_names_only_itself(read):
    table = read("id,t,s\n1,5,O\n2,5,T\n3,5,N\n4,5,D", outcomes=["e:time=t,status=s,event=T"])
    assert values(table, "e_event") == [0, 1, 0, 0]


def test_a_table_without_ids_can_be_imported_again_with_its_outcome(read):
    text = "time,status,age\n" + "\n".join(f"{day},{day % 2},50" for day in range(400, 420))
    first = read(text)
    assert '--outcome "NAME:time=time,unit=UNIT,status=status,event=VALUE"' in for_command(first.outcome_hint)
    assert read(text, stored=first.frame, outcomes=["e:time=time,status=status,event=1"]).frame["e_event"].sum() == 10


def test_initials_that_spell_a_column_make_no_codebook(read):
    assert len(read("patient,age,bmi\nHTA,50,30\nESS,60,25\nJS,70,20").frame) == 3
