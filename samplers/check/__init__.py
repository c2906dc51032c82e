"""Check: look for mass that a proposal does not cover."""
