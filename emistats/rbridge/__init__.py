"""Live comparison with R's quantreg and evd."""
