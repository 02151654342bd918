"""`Field-v0`: a plant whose forecasts are wrong in a way that nobody states."""

from typing import Any

from mendgym.envs.env import ViewEnv
from mendgym.envs.plant import PlantView
from mendgym.errors import InputError
from mendgym.problem.field import FieldPlant
from mendgym.settings import read_toml

__all__ = ["FieldEnv"]


def make_field(env_id: str, start: Any, file: Any, settings: dict[str, Any]) -> FieldPlant:
    """The `make` of `Field-v0`."""
    settings = dict(settings)
    if not isinstance(start := settings.pop("plant", start), FieldPlant | None):
        raise InputError(f"{env_id} has a plant of its own; for another, use mendgym/Plant-v0")
    changes = ({} if file is None else read_toml(file)) | settings
    if start is not None and not changes:
        return start
    return FieldPlant.of(**({} if start is None else start.pack()[0]) | changes)


class FieldEnv(ViewEnv):
    """Keep N monitored assets of one type alive, when their RUL estimates cannot be trusted.

    It is a plant with the costs, lives, repairs and density of slots of `Fleet-v0`. Its actions,
    observations, rewards and end are those of `Plant-v0`. Each episode draws, unseen:

    | `world` | What differs from what is stated |
    |---|---|
    | `pace` | The RUL falls by r per day. ln r is uniform in ±0.5, and the same for all assets. |
    | `bias` | All estimates are off by N(0, 4 days), and each asset's by a further N(0, 2 days). |
    | `defects` | With a daily chance of 0 to 2 %, an RUL drops to w, which is 5 to 10 days. |
    | `all` | All three |
    | `none` | Nothing |
    | `stuck` | A quarter of the sensors repeat their last reading from a random day on. |

    ## Arguments
    `n_components` (8), `world` ("all"), `horizon` (120), and `variant` (0), which numbers the
    calendar and the assets. `scenario` may be a TOML file of these. `render_mode` is "ansi" or
    "rgb_array". `env.unwrapped.simulator.truth()` is for critics and tests, not for a policy.
    """

    def __init__(self, scenario: Any = None, render_mode: str | None = None, **more: Any) -> None:
        super().__init__(
            PlantView(make_field(FieldPlant.env_id, scenario, None, more)), render_mode
        )

    @property
    def plant(self) -> FieldPlant:
        """What is stated."""
        return self.scenario
