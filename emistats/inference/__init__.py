"""Resampling and diagnostics."""
