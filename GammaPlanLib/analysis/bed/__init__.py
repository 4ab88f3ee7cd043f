"""Biologically effective dose (BED): its formula, its value throughout the head, and the order that raises it."""
