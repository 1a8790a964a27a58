"""The tail that learns how it varies."""
