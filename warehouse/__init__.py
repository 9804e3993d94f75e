"""All SQL. Internal: programs should use the `apnearisk` package."""
