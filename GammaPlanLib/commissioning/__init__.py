"""A machine file fitted to the doses that a clinic's own planning system calculates."""
