"""A table's file, of any format, as cells of text."""
