"""A course whose fractions differ: planned as equal fractions, and then dealt over the days."""
