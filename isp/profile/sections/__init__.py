"""Every key that a profile may hold, with its default and its range."""
