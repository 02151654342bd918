"""The reader of a published problem whose belief is hidden. The layouts are a saved format."""

from typing import Any

import numpy as np

from mendgym.agents.components import hidden_inputs
from mendgym.agents.components.hidden_reader import VALUE_SCALE, HiddenReader
from mendgym.agents.components.reader import OUTCOME, Inputs, fill
from mendgym.agents.ppo.policy import Reading
from mendgym.envs.layout import Layout
from mendgym.errors import InputError
from mendgym.problem.published import Published

_REPLACED, _READ = 1, 2  # the first symbols after "held"
_BY_COMPONENT = hidden_inputs.OWN, hidden_inputs.CONTEXT


class SymbolReader(HiddenReader):
    """The network sees each component's symbol and prices. Only the critic sees the belief."""

    OWN, GIVEN = Layout(symbol=5), Layout(replaced=(), stated=4)
    CONTEXT, SHARED = Layout(stated=4), Layout.of("spare", "callout_cost")
    TRUTH = Layout(own=hidden_inputs.OWN.size, context=hidden_inputs.CONTEXT.size)

    def __init__(self, problem: Published, n_envs: int) -> None:
        if not problem.hides_belief:
            raise InputError(
                "an agent without a belief plays only KOutOfN-v0 with show_belief=false"
            )
        super().__init__(problem, n_envs)
        system, n = self.belief.system, problem.n_components
        self.is_noisy = np.ones(n, bool)
        dear = np.log(system.components["replacement_cost"] / self.unit / 10 + 0.01)
        looking = np.log(system.components["inspection_cost"] / self.unit + 0.01)
        angle = 2 * np.pi * np.arange(n) / n  # tells apart components that have equal prices
        self.stated = np.column_stack([2 * dear, 2 * looking, np.cos(angle), np.sin(angle)])
        self.shared = (
            n - problem.needed - 1.5,
            np.log1p(system.rules[0]["workday_cost"] / self.unit),
        )

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step. The events are a reading of at least worn, and one of failed."""
        self.belief.update(observations, starts)
        symbols = self.belief.layout.split(observations)["components"]
        inputs, shown = self.blank(*symbols.shape[:2]), symbols.argmax(axis=-1)[..., None]
        inputs.own[:], inputs.context[:], inputs.shared[:] = 2 * symbols, self.stated, self.shared
        given, outcome = np.split(inputs.past, [self.GIVEN.size], axis=-1)
        fill(given, self.GIVEN, replaced=symbols[..., _REPLACED], stated=self.stated)
        outcome[..., OUTCOME["events"]] = (shown >= _READ) * np.sign(shown - _READ - (0.5, 1.5))
        inputs.links[:, 2] = self.belief.system.components["kind"]
        inputs.scales[:] = VALUE_SCALE
        rows = np.arange(len(observations))
        return Reading(rows, inputs, np.tile(self.legal, (len(rows), 1, 1)))

    def reveal(self, env: Any, reading: Reading) -> None:
        """The critic sees what the network of the shown belief does."""
        inputs = Inputs(*reading.inputs)
        own, context = (np.empty(inputs.guesses.shape, layout.dtype) for layout in _BY_COMPONENT)
        shared = np.empty(len(own), hidden_inputs.SHARED.dtype)
        hidden_inputs.describe(*self._known(), (own, context, shared, inputs.guesses))
        fill(inputs.truth, self.TRUTH, own=_columns(own), context=_columns(context))

    def foresee(self, *_: Any) -> None:
        """It learns from its rewards alone."""


def _columns(records: np.ndarray) -> np.ndarray:
    return records[..., None].view(np.float32)
