"""Cohort tables to results."""
