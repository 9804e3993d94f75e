"""The functions that the Python interface, the command and the pages all call."""
