"""Copying the warehouse while others use it."""

import shutil
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.writing import draft_of, flush
from warehouse.connection import held_still, log_of


def back_up(path: Path, target: Path, *, replace: bool = False) -> None:
    """The copy holds every commit, in one file. It is made aside and then moved in, so a kill leaves no half copy."""
    _check_target(path, target, replace=replace)
    with draft_of(target) as copy:
        with held_still(path):
            try:
                copy.touch(path.stat().st_mode & 0o777 | 0o600)
                # The file comes last: on POSIX, closing it releases this process's lock.
                if log_of(path).exists():
                    shutil.copyfile(log_of(path), log_of(copy))
                shutil.copyfile(path, copy)
            except OSError as error:
                raise ApneaRiskError(f"The backup {target} could not be written: {error.strerror}.") from None
        with held_still(copy):  # opening the copy checks it, and folds its log in
            if log_of(copy).exists():
                raise ApneaRiskError(f"The backup could not be completed; is the disk of {target.parent} full?")
        flush(copy)
        shutil.copymode(path, copy)
        log_of(target).unlink(missing_ok=True)  # it would belong to the file that is being replaced
        copy.replace(target.resolve())


def _check_target(path: Path, target: Path, *, replace: bool) -> None:
    if target.is_dir():
        raise ApneaRiskError(f"{target} is a folder; name the file to write, such as {target / 'backup.duckdb'}.")
    if not target.parent.is_dir():
        raise ApneaRiskError(f"There is no folder {target.parent}.")
    is_the_warehouse = target.exists() and path.exists() and target.samefile(path)
    if is_the_warehouse or target.resolve() == log_of(path):
        raise ApneaRiskError(f"{target} is the warehouse itself; choose another name for the backup.")
    for existing in (target, log_of(target)):
        if existing.exists() and not replace:
            raise ApneaRiskError(
                "{file} exists; choose another name, or give {use}.", file=str(existing), use=Use("replace", True)
            )
