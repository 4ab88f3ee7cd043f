"""The protocol, its goals and checks, and the case that is made from it."""
