"""The entries of the chain. Each function sets one up for a frame, or gives None if it is off."""
