"""Masks, label maps and doses in image files."""
