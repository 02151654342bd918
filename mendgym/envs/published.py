"""`KOutOfN-v0` and `Cracks-v0`: the Gymnasium environments of two published problems."""

from typing import Any

import numpy as np

from mendgym.envs import rendering
from mendgym.envs.catalogue import ENVIRONMENTS, make_task
from mendgym.envs.env import ViewEnv
from mendgym.envs.hidden_simulator import ACTIONS, HiddenSimulator
from mendgym.envs.simulator import checked_actions
from mendgym.envs.views import TableView
from mendgym.errors import InputError
from mendgym.problem.costs import INSPECT
from mendgym.problem.hidden import JOBS
from mendgym.problem.published import Cracks, KOutOfN, Published
from mendgym.settings import read_toml

__all__ = ["CracksEnv", "KOutOfNEnv"]

_LEGEND = {"held": "#a3aeb8", "replaced": "#e69f00", "inspected": "#009e73"}
_STATES, _COLOURS = tuple(_LEGEND), np.array([*_LEGEND.values()])


class HiddenView(TableView):
    """`size` episodes of a published problem."""

    simulator: HiddenSimulator
    jobs = ACTIONS

    def __init__(self, problem: Published, size: int = 1) -> None:
        super().__init__(HiddenSimulator(problem, size))
        self.truncates = self.simulator.endless

    def checked(self, action: Any) -> np.ndarray:
        """One action as a batch of one, or an `InputError`."""
        return checked_actions(action, (len(self.agents),), ACTIONS)[None]

    def shaped(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """An empty `shared` is left out, since other libraries cannot reshape it."""
        return {name: own for name, own in super().shaped(observations).items() if own.shape[-1]}

    def text(self, row: int) -> str:
        """A bar for each component's chance of being failed. It shows a hidden belief too."""
        lines, width = [self._headline(row)], len(str(len(self.agents) - 1))
        for i, part in enumerate(self.simulator.parts[row]):
            failed = self.simulator.beliefs[row, i, -1]
            line = f"{i:>{width}} {rendering.bar(failed)} {100 * failed:6.2f} % failed"
            line += f", {_STATES[part['action']]}" * bool(part["action"])
            if JOBS[part["action"]] == INSPECT:
                line += f": {self.scenario().reading_names[part['reading']]}"
            lines.append(line)
        return "\n".join(lines) + "\n"

    def picture(self, row: int) -> np.ndarray:
        """Each component's belief, above its chance of being failed."""
        beliefs, parts = self.simulator.beliefs[row], self.simulator.parts[row]
        figure = rendering.headed_figure(self._headline(row), _LEGEND, (6.4, 4.8))
        margins = {"left": 0.13, "right": 0.97, "top": 0.86, "bottom": 0.1, "hspace": 0.12}
        states, failed = figure.subplots(
            2, 1, sharex=True, height_ratios=[2, 1], gridspec_kw=margins
        )
        states.imshow(
            beliefs.T, "Blues", vmin=0, aspect="auto", origin="lower", interpolation="none"
        )
        states.set_yticks([0, beliefs.shape[1] - 1], ["best", "failed"])
        states.set(ylabel="state (darker is likelier)")
        failed.bar(range(len(parts)), 100 * beliefs[:, -1], color=_COLOURS[parts["action"]])
        highest = max(1, 110 * beliefs[:, -1].max())
        failed.set(xlabel="component", ylabel="% failed", ylim=(0, highest))
        failed.locator_params("x", integer=True, min_n_ticks=1)
        return rendering.pixels(figure)

    def _headline(self, row: int) -> str:
        episode, problem = self.simulator.episodes[row], self.scenario()
        return (
            f"Step {episode['day']}, cost {episode['cost']:,.2f}, {problem.needed} of "
            f"{problem.n_components} needed, {100 * episode['risk']:.3g} % down"
        )


def make_published(env_id: str, start: Any, file: Any, fields: dict[str, Any]) -> Published:
    """The `make` of the published problems."""
    kind = ENVIRONMENTS[env_id].kind
    if not isinstance(start, kind | None):
        raise InputError(
            f"scenario: expected a {kind.__name__} or a TOML file's path, got {start!r}"
        )
    fields = fields if file is None else read_toml(file) | fields
    try:
        if start is not None and "n_components" in fields and "needed" not in fields:
            start = start.resized(fields["n_components"])
        return kind(**fields) if start is None else start.replace(**fields)
    except InputError as error:
        raise InputError(f"{file}: {error}" if file else str(error)) from None


class KOutOfNEnv(ViewEnv):
    """Keep `needed` of four components working (Bhustali, Morato, Papakonstantinou, Andriotis).

    Each component is good, worn or failed, and not even a failure shows without an inspection.
    In a step the jobs are paid for, replacements are made, all components wear, and inspections
    read the new state. A replacement may not work, and a reading may be wrong.

    ## Action
    `MultiDiscrete([3] * N)`: 0 hold, 1 replace, 2 inspect. Every action is always legal.

    ## Observation
    A `Dict` of `components` (N rows) and `shared`, all in [0, 1]. `columns` names the columns.
    Neither ages nor the time are shown.

    | Column | Meaning |
    |---|---|
    | `belief` (3) | the chances of good, worn and failed |
    | `last_action` | 0 hold, 0.5 replace, 1 inspect |
    | `reading` | of the last step's inspection: 0 good or none, 0.5 worn, 1 failed |
    | `risk` (shared) | the chance that fewer than `needed` components work |

    With `show_belief=False` there is only `components`. Each row has a 1 in one of five columns:
    `held` (also at the start), `replaced`, `read_good`, `read_worn` and `read_failed`. The reward
    is computed from the belief, so learn from it, but do not show it to the policy.

    ## Reward
    Minus the step's cost, without discount: the jobs, `callout_cost` if there is any, and
    `failure_factor` × the cost of all replacements × `risk` before the jobs.

    ## Start
    Each component is good with the chance `start_good`, and else worn. The seed fixes the draws
    behind all readings, whatever the policy does.

    ## End
    The problem has none, so step 20 is `truncated`. The last `info` has `totals`, whose `cost` is
    the sum with step t weighed by 0.8 ** t, as the source reports it.

    ## Arguments
    Any field of `mendgym.problem.published.KOutOfN`, such as `needed` (2); `scenario`, a TOML file
    of those fields; and `render_mode` ("ansi" or "rgb_array").
    """

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        super().__init__(HiddenView(make_task(KOutOfN.env_id, settings).problem), render_mode)


class CracksEnv(ViewEnv):
    """Inspect and replace cracking components of a structure (Leroy et al. 2023, IMP-MARL).

    A step is a year. Cracks grow by Paris' law, and a component fails for good at a depth of 20.
    A replacement gives a new component, with no wear in that step. An inspection comes after the
    wear, and finds a crack of depth d with the chance 1 − exp(−d / 8).

    ## Action
    `MultiDiscrete([3] * N)`: 0 hold, 1 replace, 2 inspect. Every action is always legal.

    ## Observation
    A `Dict` of `components` (N rows) and `shared`, all in [0, 1]. `columns` names the columns.

    | Column | Meaning |
    |---|---|
    | `belief` (30) | the chances of 29 cells of depth, even in log d, and of failed |
    | `age` | steps since it was new, over the horizon; left out with `show_ages=False` |
    | `last_action` | 0 hold, 0.5 replace, 1 inspect |
    | `reading` | 1 if the last step's inspection found a crack |
    | `risk` (shared) | the chance that fewer than `needed` components work |
    | `time` (shared) | steps so far, over the horizon |
    | `weight` (shared, 80) | with `correlated=True`: the chance of each value of the shared cause |

    With `correlated=True` the first cracks share a hidden cause, so one inspection tells of the
    others. As in the source, readings are drawn and failures are counted as if they were still
    independent. `shortcuts=False` removes both shortcuts.

    ## Reward
    Minus the step's cost, without discount: 20 for a replacement, 1 for an inspection, and 10,000
    × the rise in `risk` through the jobs and the wear, before any reading. If the risk falls, all
    that is left of it is charged. With `campaign=True` an inspection costs 0.2, and a step with any
    job costs 5 more.

    ## Start
    All components are new. The seed fixes the draws behind all readings, whatever the policy does.

    ## End
    `terminated` after 30 steps. The last `info` has `totals`, whose `cost` is the sum with step t
    weighed by 0.95 ** t, as the source reports it.

    ## Arguments
    Any field of `mendgym.problem.published.Cracks`, such as `n_components` (5), `needed` (4) and
    `campaign`; `scenario`, a TOML file of those fields; and `render_mode` ("ansi" or "rgb_array").
    """

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        super().__init__(HiddenView(make_task(Cracks.env_id, settings).problem), render_mode)
