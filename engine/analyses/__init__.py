"""The analyses. Each is a function from a Study to a result."""
