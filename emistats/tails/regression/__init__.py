"""GPD regression on formulas."""
