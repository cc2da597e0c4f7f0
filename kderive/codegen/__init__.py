"""From a system and a tableau to a standalone module."""

from kderive.codegen.generator import generate
from kderive.codegen.module import GeneratedModule

__all__ = ["GeneratedModule", "generate"]
