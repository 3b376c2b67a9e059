"""MITgcm: its MDS and mnc files, whole or by tile."""
