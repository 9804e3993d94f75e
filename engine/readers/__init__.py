"""Files to a Recording, a Scoring or a table; one module a format."""
