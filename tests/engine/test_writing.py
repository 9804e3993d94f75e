"""A file is written whole or not at all."""

import os

import pytest

from engine.writing import write_files
from tests.support import posix_only


@posix_only
def test_a_full_disk_keeps_every_earlier_file_and_leaves_nothing(tmp_path):
    import resource

    earlier = {tmp_path / "small": b"one", tmp_path / "large": b"two"}
    write_files(earlier)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="large'"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            write_files({tmp_path / "small": b"new", tmp_path / "large": bytes(2000)})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == earlier


@posix_only
def test_a_link_stays_a_link_a_pipe_a_pipe_and_a_private_file_private(tmp_path):
    file, link, pipe = tmp_path / "file", tmp_path / "link", tmp_path / "pipe"
    file.touch(0o600), link.symlink_to(file), os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as other_end:
        write_files({link: b"new", pipe: b"sent"})
        assert other_end.read() == b"sent"
    assert link.is_symlink() and file.read_bytes() == b"new" and file.stat().st_mode & 0o777 == 0o600


def test_an_error_names_the_file_and_not_its_draft(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"card\.pdf"):
        write_files({tmp_path / "missing" / "card.pdf": b""})
