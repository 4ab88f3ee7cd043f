"""The parts of the Slicer module's panel."""
