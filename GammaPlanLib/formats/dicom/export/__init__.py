"""A plan as DICOM RT objects."""
