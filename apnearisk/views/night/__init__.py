"""One night as blocks: its values, its signals and its risk card."""
