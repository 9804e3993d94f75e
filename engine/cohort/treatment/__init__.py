"""Comparing two arms: those of a trial, or adherent and non-adherent users of PAP."""
