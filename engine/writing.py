"""Writing a file whole or not at all: as a draft beside it, which is then renamed. A full disk leaves the earlier file.

A draft is never made with `tempfile`. Its files and folders are private, and on Windows a file keeps those rights when
it is moved out (CPython's issue 86050).
"""

import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


def write_files(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until all of them are written."""
    with ExitStack() as stack:
        drafts = {}
        for target, content in contents.items():
            if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
                target.write_bytes(content)
                continue
            drafts[target] = stack.enter_context(draft_of(target))
            drafts[target].touch()
            keep_rights(drafts[target], of=target)
            drafts[target].write_bytes(content)
            flush(drafts[target])
        for target, draft in drafts.items():
            draft.replace(target.resolve())


def write_folder(target: Path, contents: Mapping[str, bytes]) -> None:
    """Replaces the whole folder, once all files are written. Their names may lead one folder deep."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    restore_folder(target)
    shutil.rmtree(_set_aside(target), ignore_errors=True)  # of a program that was killed after both renames
    with draft_of(target) as draft:
        draft.mkdir()
        keep_rights(draft, of=target)
        for name, content in contents.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_bytes(content)
            flush(draft / name)
        try:
            if target.exists():
                target.rename(_set_aside(target))
            draft.rename(target)
        finally:
            restore_folder(target)
        if _set_aside(target).exists():
            _set_aside(target).rename(draft)  # so that it goes with the draft, and is never restored in part


def restore_folder(target: Path) -> None:
    """Replacing a folder takes two renames. If a program was killed between them, this puts the earlier one back."""
    target = target.resolve()
    if target.name and _set_aside(target).is_dir() and not target.exists():
        _set_aside(target).rename(target)


def _set_aside(folder: Path) -> Path:
    return Path(f"{_start_of_drafts(folder)}earlier")


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A free name beside the target. Whatever starts with that name is removed when the block ends."""
    if target.exists() and not os.access(target, os.W_OK):  # a rename would not ask
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(target))
    draft = Path(f"{_start_of_drafts(target)}{secrets.token_hex(6)}")
    try:
        yield draft
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(target)) from None
        raise
    finally:
        _remove_all(draft)


def remove_drafts(target: Path) -> None:
    """Those that killed programs left. The caller must know that no other program is writing one."""
    _remove_all(_start_of_drafts(target))


def keep_rights(draft: Path, *, of: Path) -> None:
    """The mode, and the owner and group as far as this user may set them."""
    if not of.exists():
        return
    if hasattr(os, "chown"):
        for owner, group in ((-1, of.stat().st_gid), (of.stat().st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):  # some network drives have no modes
        shutil.copymode(of, draft)


def flush(draft: Path) -> None:
    """Some file systems report a full disk only now."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())


def _start_of_drafts(target: Path) -> Path:
    """Short whatever the target's name, and hidden from a search for recordings."""
    file = target.resolve()
    return file.with_name(f".apnearisk-{zlib.crc32(os.fsencode(file.name)):08x}-")


def _remove_all(start: Path) -> None:
    for left in start.parent.glob(f"{start.name}*"):
        if left.is_dir():
            shutil.rmtree(left, ignore_errors=True)
        else:
            left.unlink(missing_ok=True)
