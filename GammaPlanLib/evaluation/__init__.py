"""Dose-volume histograms, indices, and the verdict on each goal."""
