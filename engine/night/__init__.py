"""One night from its files to its values; many nights on many cores."""
