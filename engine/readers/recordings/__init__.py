"""Files to a Recording: a module for each format."""
