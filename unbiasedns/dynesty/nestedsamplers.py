"""`dynesty.nestedsamplers`, which PyCBC imports and does not use."""
