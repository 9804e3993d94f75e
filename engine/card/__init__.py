"""One night set against a cohort and the papers."""
