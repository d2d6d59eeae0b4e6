"""YAML -> cases."""
