"""What the views and charts show of a plan."""
