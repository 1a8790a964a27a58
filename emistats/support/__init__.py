"""Files, limits, parallel work and checks of arguments."""
