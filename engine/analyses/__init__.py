"""A module for each kind of analysis, with a function of the same name from a Study to a result."""
