"""Building the demo behind the dashboard, in a helper process that ends with the server."""

import logging
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from engine.cores import give_way_to_the_dashboard
from engine.errors import ApneaRiskError
from engine.isolation import isolated


@dataclass
class Build:
    progress_file: Path  # the helper writes the share of nights that it has scored
    running: bool = True
    failure: str | None = None

    def share_done(self) -> float | None:
        """None until the helper has scored a night. It scores none if the demo is there already."""
        try:
            return float(self.progress_file.read_text())
        except (OSError, ValueError):
            return None


_latest: Build | None = None
_lock = threading.Lock()


def latest() -> Build | None:
    return _latest


def is_running() -> bool:
    return _latest is not None and _latest.running


def start(warehouse: Path, subjects: int | None = None) -> None:
    """Returns at once. Nothing happens if a build is running already."""
    global _latest
    with _lock:
        if is_running():
            return
        folder = tempfile.TemporaryDirectory(prefix="apnearisk-demo-", ignore_cleanup_errors=True)
        build = _latest = Build(Path(folder.name, "progress"))

    def supervise() -> None:
        try:
            with folder:
                isolated(_build, warehouse, subjects, build.progress_file)
        except Exception as error:
            build.failure = f"The demo could not be built: {error}"
            logging.getLogger("apnearisk").error(build.failure, exc_info=not isinstance(error, ApneaRiskError))
        finally:
            build.running = False

    threading.Thread(target=supervise, daemon=True).start()


def _build(warehouse: Path, subjects: int | None, progress_file: Path) -> None:
    give_way_to_the_dashboard()
    from warehouse.demo import build_demo

    def progress(done: int, total: int) -> None:
        draft = progress_file.with_suffix(".new")
        with suppress(PermissionError):  # Windows replaces no file that is being read
            draft.write_text(str(done / total))
            draft.replace(progress_file)

    build_demo(warehouse, subjects, progress)
