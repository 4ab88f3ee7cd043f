"""Many cases, one a folder, planned side by side."""
