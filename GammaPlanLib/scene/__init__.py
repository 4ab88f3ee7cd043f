"""MRML nodes in and out. Slicer's RAS becomes the library's LPS here."""
