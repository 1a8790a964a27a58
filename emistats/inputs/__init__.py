"""From formulas and files to arrays and tables."""
