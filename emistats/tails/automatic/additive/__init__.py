"""The additive functions that every stage fits: named terms, a ridge, single effects, smooths and trees."""
