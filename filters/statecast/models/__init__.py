"""The model grammar: one form for files, the server's config, Python and gRPC."""

from statecast.models.grammar import ModelError
from statecast.models.model import Model
from statecast.models.reading import load_model, save_model

__all__ = ["Model", "ModelError", "load_model", "save_model"]
