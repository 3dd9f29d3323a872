"""The form of a theory's output, such as a dictionary of arrays, and the way to one vector."""

from layg._model.structure.form import Misshapen, Node, NotNumbers
from layg._model.structure.structure import PLAIN, Structure

__all__ = ["PLAIN", "Misshapen", "Node", "NotNumbers", "Structure"]
