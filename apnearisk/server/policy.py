"""How this server admits visitors. That is decided once, so that no later slip in the access file can open it."""

import logging
import os
import time
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import streamlit as st

from apnearisk import settings
from engine.errors import ApneaRiskError, unknown

Claims = Mapping[str, Any]  # what the provider's ID token says of a person
DEFAULT_SESSION_HOURS = 8
_PROVIDER_KEYS = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")
_ACCESS_KEYS = ("viewers", "editors", "session_hours")


@dataclass(frozen=True)
class Rules:
    viewers: frozenset[str]  # e-mail addresses in lower case, the editors' among them
    editors: frozenset[str]
    session_hours: float

    def has_expired(self, claims: Claims) -> bool:
        """Counted from when the provider issued the token. OpenID Connect requires every token to state that."""
        issued = claims.get("iat")
        return not isinstance(issued, int | float) or time.time() - issued > self.session_hours * 3600

    def may_view(self, claims: Claims) -> bool:
        return not self.has_expired(claims) and verified_email(claims) in self.viewers

    def may_edit(self, claims: Claims) -> bool:
        return self.may_view(claims) and verified_email(claims) in self.editors


def verified_email(claims: Claims) -> str | None:
    """Some providers never say whether an address is verified, and their word is taken. Microsoft Entra's is not.

    There a user without a mailbox can have any address, and only the optional claim `xms_edov` vouches for it.
    """
    verdicts = [claims[name] for name in ("email_verified", "xms_edov") if claims.get(name) is not None]
    verified = all(str(one).lower() in ("true", "1") for one in verdicts) if verdicts else not is_from_entra(claims)
    email = claims.get("email")
    return email.lower() if verified and email and isinstance(email, str) else None


def is_from_entra(claims: Claims) -> bool:
    """Its tokens name the tenant, unless the scope `profile` was left out. Then the issuer tells."""
    return "tid" in claims or any(name in str(claims.get("iss")) for name in (".microsoftonline.", "sts.windows.net"))


def read_toml(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text("utf-8"))
    except OSError as error:
        raise ApneaRiskError(f"{file} cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ApneaRiskError(f"{file} is not valid TOML: {error}.") from None


def read_rules(*files: Path) -> Rules:
    """Of several files, a later one's sections replace an earlier one's, as in Streamlit."""
    content: dict[str, Any] = {}
    for file in files:
        content |= read_toml(file)
    where = " with ".join(map(str, files))
    provider, access = _section(content, "auth"), _section(content, "access")
    lacking = [key for key in _PROVIDER_KEYS if not provider.get(key)]
    if lacking:
        raise ApneaRiskError(f"{where} lacks {', '.join(lacking)} under [auth].")
    for key in access:
        if key not in _ACCESS_KEYS:
            raise ApneaRiskError(f"In {where}: {unknown('setting under [access] named', key, _ACCESS_KEYS)}")
    viewers, editors = access.get("viewers", []), access.get("editors", [])
    if not (isinstance(viewers, list) and isinstance(editors, list) and viewers + editors):
        raise ApneaRiskError(f"{where} needs lists of e-mail addresses, viewers and editors, under [access].")
    hours = access.get("session_hours", DEFAULT_SESSION_HOURS)
    if type(hours) not in (int, float) or not hours > 0:
        raise ApneaRiskError(f"In {where}, session_hours must be a number above 0.")
    return Rules(_addresses(viewers + editors), _addresses(editors), hours)


def _section(content: dict[str, Any], name: str) -> dict[str, Any]:
    section = content.get(name)
    return section if isinstance(section, dict) else {}


def _addresses(listed: list[Any]) -> frozenset[str]:
    return frozenset(str(address).strip().lower() for address in listed)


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
