"""The working threshold, from which the GPD starts: the tail's own, or the one that the rule gave."""
