"""The call, the table of methods, and auto."""
