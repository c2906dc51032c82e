"""Samplers for a costly function, which an emulator stands in for."""
