"""Developing files into files: one, a folder, or a folder on a cluster."""
