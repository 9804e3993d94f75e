"""Pages run in the order in which they were asked for.

Python runs one thread at a time. Twenty pages that run together all end late, and waste time in changing over; one
after the other, most end early. A page holds up the next for a moment at most, and then the two run side by side.
"""

import threading
import time

_LONGEST_TURN_S = 1.0

_door = threading.Lock()
_running: threading.Thread | None = None
_turn_ends = 0.0


def wait_for_turn() -> None:
    """Streamlit runs each page in a thread of its own, so a turn ends with that thread and needs no release."""
    global _running, _turn_ends
    if _running is threading.current_thread():
        return
    with _door:
        if _running is not None:
            _running.join(max(_turn_ends - time.monotonic(), 0))
        _running, _turn_ends = threading.current_thread(), time.monotonic() + _LONGEST_TURN_S
