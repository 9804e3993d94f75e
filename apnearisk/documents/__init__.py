"""Blocks to PDF and images."""
