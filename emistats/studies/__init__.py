"""Simulation studies and the paper's application."""

NAMES = ("model1", "model2", "offline", "tau0", "bias", "stream", "application")
