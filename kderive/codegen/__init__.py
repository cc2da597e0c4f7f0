"""From a system and a tableau to a standalone module."""
