"""Experiments that check a generated module."""
