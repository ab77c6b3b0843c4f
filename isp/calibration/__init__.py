"""Sensor profiles from measurements, by the photon transfer method."""
