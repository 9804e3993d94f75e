"""Files to a Scoring: a module for each format, the labels, and their assembly."""
