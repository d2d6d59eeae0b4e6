"""Cases -> stored rows."""
