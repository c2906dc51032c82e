"""Split sampling, a sampler beside the pipeline."""
