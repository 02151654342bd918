"""The `planner` baseline: carry out today's part of the rolling-horizon plan."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mendgym.problem.scenario import Scenario
from mendgym.solvers.base import Baseline
from mendgym.solvers.planner.cost_to_go import Assumptions, solve
from mendgym.solvers.planner.lookahead import appraise, urgency


@dataclass
class Planner(Baseline):
    """Dynamic programming with prices on slots. Its fields are those of `Assumptions`."""

    visit_price: float = Assumptions().visit_price
    doubt: float = Assumptions().doubt
    learning: float = Assumptions().learning
    caution: float = Assumptions().caution

    SEARCH: ClassVar = {
        "visit_price": (0, 3, 0.2),
        "doubt": (0.05, 2, 0.15),
        "learning": (0, 1, 0.1),
        "caution": (0.2, 16, 0.3),
    }

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Solve the single-component problem for this scenario."""
        super().reset(scenario, n_episodes)
        self._tables = solve(scenario, Assumptions(**self.settings))

    def decide(self, masks: np.ndarray) -> np.ndarray:
        appraisal = appraise(self.belief, [self._tables])
        return self.belief.within_capacity(appraisal["action"].astype(np.int64), urgency(appraisal))
