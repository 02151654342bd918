"""Copy seed 0 of each run from make_pretrained.sh into the package, some with a surrogate."""

import argparse
from pathlib import Path

from mendgym.agents import load_agent
from mendgym.agents.agent import PRETRAINED
from mendgym.voi import train_surrogate

# The Fleet-v0 agent has many more scenarios to show its surrogate.
PLANS = {"Fleet-v0": 40_000, "PPDM-v0": 10_000, "PPDMRandom-v0": 10_000, "Coupons-v0": 10_000}
PLANS |= {"Cracks-v0": 10_000}
MAX_SKIP = dict.fromkeys(PLANS, 10) | {"Fleet-v0": 30}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    others = ["Plant-v0", "KOutOfN-v0", "Cracks-v0-correlated", "Field-v0"]
    others += ["KOutOfN-v0-blind-1", "KOutOfN-v0-blind-2"]
    parser.add_argument("envs", nargs="*", default=[*PLANS, *others])
    arguments = parser.parse_args()
    for name in arguments.envs:
        agent = load_agent(arguments.runs / name / "seed-0")
        agent.save(PRETRAINED / name)  # without the optimiser
        if name in PLANS:
            surrogate = train_surrogate(
                agent, plans=PLANS[name], max_skip=MAX_SKIP[name], workers=None
            )
            surrogate.save(PRETRAINED / name)
            print(name, surrogate.scores)


if __name__ == "__main__":
    main()
