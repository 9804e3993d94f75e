"""How this server admits visitors. That is decided once, so that no later slip in a file can switch sign-in off."""

import logging
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import streamlit as st

from apnearisk import settings
from apnearisk.server.access_file import Rules, read_rules, read_toml
from engine.errors import ApneaRiskError


@dataclass
class Policy:
    access_files: tuple[Path, ...] = ()  # with any, every visitor must sign in
    behind_proxy: bool = False
    user_header: str | None = None  # in which the proxy names the visitor
    read_only: bool = False
    _logged_fault: str | None = None

    @property
    def needs_sign_in(self) -> bool:
        return bool(self.access_files)

    def rules(self) -> Rules | None:
        """Read anew each time, so that a change to the lists holds at once. None while the file is unusable."""
        present = [file for file in self.access_files if file.exists()]
        try:
            rules = read_rules(*(present or self.access_files))
        except ApneaRiskError as fault:
            if str(fault) != self._logged_fault:
                logging.getLogger("apnearisk").error("Nobody is admitted until this is mended: %s", fault)
            self._logged_fault = str(fault)
            return None
        self._logged_fault = None
        return rules


@cache
def policy() -> Policy:
    """`apnearisk serve` asks before it listens. Under `streamlit run`, the first visit asks."""
    named = os.environ.get(settings.ACCESS_VARIABLE)
    return Policy(
        access_files=(Path(named),) if named else _secrets_files_for_sign_in(),
        behind_proxy=bool(os.environ.get(settings.PROXY_VARIABLE)),
        user_header=os.environ.get(settings.USER_HEADER_VARIABLE) or None,
        read_only=bool(os.environ.get(settings.READ_ONLY_VARIABLE)),
    )


def _secrets_files_for_sign_in() -> tuple[Path, ...]:
    """Streamlit's own secrets files, unless they are clearly not meant for sign-in."""
    files = tuple(Path(name) for name in st.get_option("secrets.files"))
    present = [file for file in files if file.exists()]
    if not present:
        # Streamlit watches the secrets that it found at its start, so this tells a moved file from none at all.
        was_there_at_start = getattr(st.secrets, "_file_watchers_installed", False)
        return files if was_there_at_start else ()
    return files if any(map(_may_be_for_sign_in, present)) else ()


def _may_be_for_sign_in(file: Path) -> bool:
    try:
        content = read_toml(file)
    except ApneaRiskError:
        return True
    return not content or "auth" in content or "access" in content
