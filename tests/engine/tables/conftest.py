import pytest

from engine.tables.mapping import Mapping
from engine.tables.reading import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, mapping=None, stored=None, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "t.csv", (mapping or Mapping()).with_options(**options), stored)

    return read
