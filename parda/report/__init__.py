"""The HTML page about one analysis, made from its output folder alone. All of it is serial."""
