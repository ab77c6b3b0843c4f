"""Pictures and DNGs, written atomically."""
