"""Each segmentation as a case of its own, with the nodes that were chosen for it."""
