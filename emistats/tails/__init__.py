"""Tail models above the threshold."""
