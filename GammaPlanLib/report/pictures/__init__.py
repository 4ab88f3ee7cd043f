"""The report's pictures: histograms, slices, the position in the head and the sectors."""
