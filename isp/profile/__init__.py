"""YAML profiles: what they may say, and how they are found and merged."""
