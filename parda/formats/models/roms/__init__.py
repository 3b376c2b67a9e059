"""ROMS, CROCO and UCLA's ROMS, which share their grid and their files."""
