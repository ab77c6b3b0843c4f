"""Sensor profiles from measurements: noise, black, defects, shading and colour."""
