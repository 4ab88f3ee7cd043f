"""The report's sections of text and tables."""
