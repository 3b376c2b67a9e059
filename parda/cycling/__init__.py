"""Analysis and forecast in turn."""
