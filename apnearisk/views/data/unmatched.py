"""Subjects who have a recording or a row, but not both."""

from engine.errors import listed


def unmatched_report(without_row: list[str], without_recording: list[str]) -> list[str]:
    lines = []
    for subjects, what in (
        (without_row, "a recording but no row in a table"),
        (without_recording, "a row but no scored recording"),
    ):
        if subjects:
            lines.append(
                f"{len(subjects):,} subject{' has' if len(subjects) == 1 else 's have'} {what}: {listed(subjects, 8)}."
            )
    rows = {_loosely(subject): subject for subject in without_recording}
    near = next((subject for subject in without_row if _loosely(subject) in rows), None)
    if near:
        lines.append(
            f"{near!r} and {rows[_loosely(near)]!r} differ only in case or leading zeros, but must match exactly."
        )
    return lines


def _loosely(subject: str) -> str:
    return subject.lstrip("0").casefold()
