"""The Leksell frame of an image, from the rods of its box or from known points."""
