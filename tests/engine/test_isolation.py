import math
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from apnearisk.api.export import excel_bytes
from engine import isolation
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError
from engine.isolation import Crashed, isolated
from engine.tables.files import workbooks
from warehouse.importing import import_table


def test_a_crash_is_an_error_and_the_next_call_works():
    first = isolated(os.getpid)
    assert isolated(os.getpid) == first != os.getpid()
    with pytest.raises(Crashed):
        isolated(os.abort)
    assert isolated(os.getpid) not in (first, os.getpid())


def test_a_deleted_working_folder_is_no_obstacle(tmp_path, monkeypatch):
    (folder := tmp_path / "gone").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    with suppress(PermissionError):  # Windows deletes no working folder
        folder.rmdir()
    assert isolated(math.sqrt, 4) == 2


def test_errors_output_and_relative_paths_behave_as_in_this_process(tmp_path, monkeypatch):
    isolated(os.write, 1, b"what a library prints")
    monkeypatch.chdir(tmp_path)
    Path("three").write_text("abc")
    assert isolated(os.stat, "three").st_size == 3
    with pytest.raises(FileNotFoundError):
        isolated(os.stat, "none")


def test_a_library_that_uses_the_standard_input_does_not_meet_the_pipe_of_requests(monkeypatch):
    monkeypatch.setattr(isolation, "_LONGEST_CALL_S", 30)
    assert isolated(os.read, 0, 1) == b""


def test_a_call_that_never_ends_is_ended(monkeypatch):
    monkeypatch.setattr(isolation, "_LONGEST_CALL_S", 0.2)
    with pytest.raises(Crashed):
        isolated(time.sleep, 600)


def test_the_users_thread_setting_returns_after_the_last_of_overlapping_blocks():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    if not threads():
        pytest.skip("this NumPy's BLAS has no thread setting")
    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


def test_a_reader_that_aborts_is_an_error_that_names_the_file(db, tmp_path, monkeypatch):
    (file := tmp_path / "follow-up.xlsx").write_bytes(excel_bytes(pd.DataFrame({"subject_id": ["1"]})))
    monkeypatch.setattr(workbooks, "isolated", lambda *call: isolated(os.abort))
    with pytest.raises(ApneaRiskError, match=r"follow-up\.xlsx.*crashed"):
        import_table(db, file)
