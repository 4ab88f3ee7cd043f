"""A protocol while it is being edited."""
