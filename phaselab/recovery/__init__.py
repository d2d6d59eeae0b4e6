"""From a user's files and flags to a problem, and on to its findings."""
