"""Nights and cohorts with known answers, for the demo and the tests."""
