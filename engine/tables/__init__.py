"""Follow-up tables, as people keep them, to typed columns."""
