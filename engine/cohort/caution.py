"""A note that a reader must not miss."""


class Caution(str):
    """A note about a doubt that could change the result. Pages fold other notes away, and keep these in sight."""

    __slots__ = ()
