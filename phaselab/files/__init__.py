"""Reading files as they really come, and writing them whole or not at all."""
