"""Measure: an unbiased climb of a frozen levels."""
