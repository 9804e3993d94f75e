"""What the Overview page says about a selection: the shape of the association, and who is in the cohort."""
