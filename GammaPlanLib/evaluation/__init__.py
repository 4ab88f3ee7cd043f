"""Dose-volume histograms, indices, goals and setup error."""
