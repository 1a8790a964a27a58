"""What may be wrong with a fit or its data."""
