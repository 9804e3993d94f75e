import pandas as pd

import apnearisk
from engine.tables.mapping import read_mapping
from tests.engine.tables.manual_tables import write_manual_tables
from tests.processes import dashboard_of
from tests.support import clinic_table
from warehouse.importing import import_table


def test_a_coded_table_is_imported_from_lists_alone_and_taken_back(visit, db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_manual_tables(clinic_table(20))
    deaths = int(pd.read_csv("registry.csv")["status"].eq("Dead").sum())
    with dashboard_of("--db", db, cwd=tmp_path) as url:
        visitor = visit(f"{url}/data?view=Add+a+table")
        visitor.sees("Table: CSV")
        visitor.uploads(tmp_path / "registry.csv")
        visitor.sees("is not a known sex; use “Codes”")
        visitor.picks("1 in sex means", "male")
        visitor.picks("2 in sex means", "female")
        visitor.picks("Means the event", f"Dead ({deaths} rows)")
        visitor.sees("Free of the event")
        assert f"Death\t{deaths}\t{200 - deaths}\t0" in visitor.text and not db.exists()
        (tmp_path / "mapping.toml").write_bytes(visitor.downloads("Download these choices as a mapping file"))
        visitor.clicks("Import 200 subjects")
        visitor.sees(f"death: {deaths} events")

        again = tmp_path / "again.duckdb"
        import_table(again, tmp_path / "registry.csv", mapping=read_mapping("mapping.toml"))
        pd.testing.assert_frame_equal(apnearisk.load_cohort(again).table, apnearisk.load_cohort(db).table)

        visitor.clicks("Add a table")
        visitor.clicks("Take back the last import")
        visitor.clicks("Take back registry.csv")
        visitor.sees("It had made the cohort main, which is gone")
