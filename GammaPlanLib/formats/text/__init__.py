"""JSON, CSV and other text files."""
