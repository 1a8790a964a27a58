"""What a fit gives: quantiles, risk measures, levels for a year, its likelihood, and their intervals."""
