"""Sizes past which input is refused, before memory is spent on it."""

MEGABYTE = 1024**2
RECORDING_BYTES = 4096 * MEGABYTE  # also once unzipped
RECORDING_HOURS = 72
CHANNEL_SAMPLES = 150_000_000  # 40 hours at 1,024 Hz
TEXT_BYTES = 100 * MEGABYTE  # a scoring file or an oximeter export
TEXT_LINES = 2_000_000  # of the same: 72 hours at 4 Hz, or 8 hours at 64 Hz
TABLE_BYTES = 2048 * MEGABYTE
TABLE_ROWS = 5_000_000
LONG_TABLE_ROWS = 100_000_000  # diagnoses and nights of PAP use, which are never held whole
