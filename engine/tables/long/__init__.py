"""Tables with many rows for each subject: diagnoses, and nights of PAP use."""
