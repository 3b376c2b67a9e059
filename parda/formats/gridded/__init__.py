"""Reading gridded fields, whatever model wrote them: grids, backgrounds, samples and maps of parameters."""
