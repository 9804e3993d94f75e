"""All computing. Internal: programs should use the `apnearisk` package."""
