"""From a kernel to source text, and the cache of generated modules."""
