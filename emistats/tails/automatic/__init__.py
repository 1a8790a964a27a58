"""The tail that estimates how it varies. docs/methods.md specifies it, and numbers the equations cited here."""
