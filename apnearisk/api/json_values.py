"""Results as plain values, ready for JSON."""

import math
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np

from apnearisk.remedies import for_command
from engine.findings import Finding


def plain(value: Any) -> Any:
    """Any result as JSON-ready values: null, never NaN."""
    if isinstance(value, Finding):
        return for_command(value)  # JSON is the command's output, also where Python asks for it
    if is_dataclass(value):
        names = [f.name for f in fields(value) if not f.name.startswith("_")] + list(getattr(value, "LAZY", ()))
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
