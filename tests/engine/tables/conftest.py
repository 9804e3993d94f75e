from dataclasses import replace

import pytest

from apnearisk.remedies import for_command
from engine.tables.mapping import Mapping
from engine.tables.reading import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, mapping=None, stored=None, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        table = read_table(tmp_path / "t.csv", (mapping or Mapping()).with_options(**options), stored)
        return replace(table, notices=[for_command(notice) for notice in table.notices])

    return read
