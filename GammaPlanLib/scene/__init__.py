"""MRML nodes in and out. The only place that knows RAS."""
