"""Isocentres by grassfire and sphere packing (GSP)."""
