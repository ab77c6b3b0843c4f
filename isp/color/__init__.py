"""Colour science that no file format owns: RGB spaces, their ICC profiles, and lights."""
