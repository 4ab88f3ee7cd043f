"""Structures drawn as loops on planes."""
