"""M: how an increment at the start of the window reaches the observations."""
