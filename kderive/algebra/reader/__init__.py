"""Read a mathematical expression from text, without ever executing it."""

from kderive.algebra.reader.names import declared_name, is_name
from kderive.algebra.reader.parser import read_expression

__all__ = ["declared_name", "is_name", "read_expression"]
