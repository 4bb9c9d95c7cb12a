"""What history records about a reading besides its value."""

import enum


class Mark(enum.IntFlag):
    """Flags that fit in one byte. All but `LATE` are reasons to suspect the value, and their names are stored."""

    #: It was stored, but came too late to be scored live.
    LATE = 1
    #: A zero or spike that no cloud explains.
    BAD_READ = 2


SUSPECT_MARKS = [mark for mark in Mark if mark is not Mark.LATE]


def suspect_reason(marks: int) -> str | None:
    """The name of the first reason for suspicion among those flags, such as "bad_read"."""
    return next((str(mark.name).lower() for mark in SUSPECT_MARKS if marks & mark), None)
