"""From condition data to a maintenance schedule that states its own confidence."""

from mendgym.errors import InputError, MendgymWarning

__all__ = ["InputError", "MendgymWarning", "__version__"]
__version__ = "0.1.0"
