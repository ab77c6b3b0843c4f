"""Scoring pictures against ground truth."""
