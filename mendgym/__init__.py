"""A Gymnasium suite for maintenance, with recurrent agents that say how sure they are.

Importing the package registers its Gymnasium environments.
"""

import gymnasium

from mendgym import _moved
from mendgym.errors import InputError, MendgymWarning

__all__ = ["InputError", "MendgymWarning", "__version__"]
__version__ = "0.3.0"

_moved.install()

_FLEETS = ("PPDM-v0", "PPDMRandom-v0", "Fleet-v0", "Coupons-v0")
for _name in (*_FLEETS, "Plant-v0", "Field-v0", "KOutOfN-v0", "Cracks-v0"):
    gymnasium.register(
        f"mendgym/{_name}",
        entry_point="mendgym.envs.env:make_env",
        vector_entry_point="mendgym.envs.vector:make_vector_env",
        kwargs={"env_id": f"mendgym/{_name}"},
    )
