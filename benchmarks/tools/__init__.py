"""What the studies share, and tools for working on the sampler and the manual."""
