"""Developing a frame: decide (`plan`), then apply (`chain`) tile by tile (`render`)."""
