"""Altair marks and the theme."""
