"""Slicer's nodes as the library's data, and back."""
