"""Who is in, outcomes, exposure, covariates and imputation: a Study, and its models."""
