"""A fitted model, between the user's names and the estimator's arrays."""
