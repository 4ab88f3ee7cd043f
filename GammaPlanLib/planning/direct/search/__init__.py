"""One search for a plan: which move comes when, and when to stop."""
