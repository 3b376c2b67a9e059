"""The files that parda writes."""
