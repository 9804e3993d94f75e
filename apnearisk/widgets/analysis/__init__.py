"""Asking for an analysis on a page, and showing it."""
