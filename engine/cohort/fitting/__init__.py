"""A study's models: their design, imputation, fit, diagnostics and predictions."""
