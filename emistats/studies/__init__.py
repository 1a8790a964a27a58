"""Simulation studies and the paper's application."""
