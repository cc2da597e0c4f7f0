"""Closed-form inverses of maps, with the domain and the image on which they hold."""

from kderive.geometry.darboux.inversion.blocks import Inversion, invert

__all__ = ["Inversion", "invert"]
