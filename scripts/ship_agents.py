"""Copy seed 0 of each run from make_pretrained.sh into the package, with a new VoI surrogate."""

import argparse
from pathlib import Path

from mendgym.agents import load_agent
from mendgym.agents.agent import PRETRAINED
from mendgym.voi import train_surrogate

# The Fleet-v0 agent has many more scenarios to show its surrogate.
PLANS = {"Fleet-v0": 40_000, "PPDM-v0": 10_000, "PPDMRandom-v0": 10_000, "Coupons-v0": 10_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("envs", nargs="*", default=list(PLANS))
    arguments = parser.parse_args()
    for name in arguments.envs:
        agent = load_agent(arguments.runs / name / "seed-0")
        surrogate = train_surrogate(agent, plans=PLANS[name], workers=None)
        agent.save(PRETRAINED / name)  # without the optimiser
        surrogate.save(PRETRAINED / name)
        print(name, surrogate.scores)


if __name__ == "__main__":
    main()
