"""Long runs that fill the manual's tables: ``python -m benchmarks.studies.NAME``."""
