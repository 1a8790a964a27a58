"""The tail of Li, Wang and Hou."""
