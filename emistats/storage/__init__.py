"""Saved models. docs/contributing.md describes the file."""
