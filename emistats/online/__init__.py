"""Prediction on streams, refits and backtests."""
