"""The blend of the fitted stages with steadier models, by weights that held-out rows choose."""
