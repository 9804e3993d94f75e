"""Cleaning, desaturations, beats, ensemble averages and spectra."""
