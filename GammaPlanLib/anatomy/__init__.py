"""Grids, structures, margins, the artificial regions and overlap volume histograms."""
