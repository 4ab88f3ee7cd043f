"""Planning by hand: shots that are changed in the views or the panel, and the dose that follows them."""
