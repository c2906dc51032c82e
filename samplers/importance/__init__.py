"""Measure: independent draws from a frozen proposal."""
