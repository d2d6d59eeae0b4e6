"""A user's own code: finding it, knowing when it has changed, and calling it as a method."""
