"""`mendgym evaluate` and `evaluate.py`: score an agent beside the baselines."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mendgym import storage
from mendgym.agents import BASELINES
from mendgym.cli._agents import add_device_argument, add_problem_arguments, problem_flags
from mendgym.envs import Scenario
from mendgym.envs.catalogue import Task
from mendgym.errors import InputError
from mendgym.evaluation.adapters import NAMED, policy_and_task, reads_advice
from mendgym.evaluation.scoring import check_episodes, evaluate, usual_episodes
from mendgym.report.tables import evaluation_table, show, voi_table
from mendgym.solvers import hidden
from mendgym.solvers.plant.planner import tuned_planner
from mendgym.solvers.policy import MAX_SKIP, P_THRESH
from mendgym.threads import one_thread

if TYPE_CHECKING:
    from mendgym.agents import Agent

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("agent", metavar="AGENT", help="a run folder, 'pretrained', a baseline or 'exact'")
    add_problem_arguments(parser)
    add("--episodes", type=int, metavar="K", help="default: 1000, and fewer for a large problem")
    add("--seed", type=int, default=0, metavar="S", help="of the first episode")
    add(
        "--baselines",
        nargs="*",
        choices=NAMED,
        default=BASELINES,
        metavar="NAME",
        help=f"default: all of {', '.join(BASELINES)}; for a published problem, all of "
        f"{', '.join(hidden.CLASSES)}",
    )
    add("--no-bound", action="store_true", help="leave out the hindsight bound")
    add("--no-search", action="store_true", help="play a plant's agent untuned, as `plan` does")
    add("--json", metavar="F", help="also write the results to this file")
    add("--force", action="store_true", help="overwrite existing outputs")
    add_device_argument(parser)
    add = parser.add_argument_group("when to measure").add_argument
    add("--voi", action="store_true", help="compare the rules for when to measure")
    add(
        "--measurement-price",
        type=float,
        metavar="X",
        help="of measuring the fleet once (default: scaled to the fleet and its costs)",
    )
    add("--max-skip", type=int, default=MAX_SKIP, metavar="DAYS", help="default: 10")
    add("--p-thresh", type=float, default=P_THRESH, metavar="P", help="default: 0.6")
    add(
        "--on-na",
        choices=["likeliest", "hold", "measure"],
        default="likeliest",
        help="what is done about a decision under --p-thresh (default: likeliest)",
    )
    add("--plot", metavar="F", help="plot cost against acquisitions (png, svg, pdf)")


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    check_episodes(1, arguments.seed)
    policy, task = policy_and_task(
        arguments.agent, arguments.env, problem_flags(arguments), arguments.seed, arguments.device
    )
    with one_thread():
        _score(arguments, None if isinstance(policy, str) else policy, task)


def _score(arguments: argparse.Namespace, agent: "Agent | None", task: Task) -> None:
    scenario, on_plant = task.problem, task.family == "plant"
    if arguments.voi and agent is None and not (on_plant and arguments.agent == "planner"):
        remedy = "; on a plant it takes `planner` too" * on_plant
        raise InputError(
            f"--voi needs a trained agent, and {arguments.agent} is a baseline{remedy}"
        )
    episodes = arguments.episodes
    if episodes is None:
        for_fleet = min(1000, max(20, 20_000 // scenario.n_components))
        episodes = usual_episodes(task) if on_plant else for_fleet
    check_episodes(episodes, arguments.seed)
    if agent:
        agent.reset(scenario, 1)
    rules, search = None, not arguments.no_search
    if arguments.voi and task.family != "fleet":
        agent, rules = _inspecting(arguments, agent, scenario, episodes)
        search = False  # that has been done
    elif arguments.voi and agent:
        rules = _measuring(arguments, agent, scenario, episodes)
    evaluation = evaluate(
        agent or arguments.agent,
        task,
        episodes=episodes,
        seed=arguments.seed,
        baselines=arguments.baselines,
        bound=not arguments.no_bound,
        search=search,
    )
    summary = evaluation.summary()
    print(f"Scored on {evaluation.scored_on}")
    show(evaluation_table(summary))
    if rules:
        summary["voi"] = rules
        show(voi_table(rules))
    with storage.together():
        if arguments.json:
            storage.write_json(arguments.json, summary)
        if rules and arguments.plot:
            from mendgym.report.curves import plot_voi

            plot_voi(rules, arguments.plot)


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.plot and not arguments.voi:
        raise InputError("--plot needs --voi")
    if arguments.plot and Path(arguments.plot).suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {arguments.plot}: must end in .png, .svg or .pdf")
    for path in filter(None, (arguments.json, arguments.plot)):
        if Path(path).is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        storage.refuse_existing(path, arguments.force)


def _inspecting(
    arguments: argparse.Namespace, agent: Any, problem: Any, episodes: int
) -> tuple[Any, dict[str, Any]]:
    """The agent after its search, and the rules. The policy is tuned as for the other scores."""
    from mendgym.voi import evaluate_inspections
    from mendgym.voi.overlay import assets_of, takes_overlay

    usual: dict[str, Any] = {"measurement_price": None, "max_skip": MAX_SKIP, "on_na": "likeliest"}
    usual["p_thresh"] = P_THRESH
    for flag, value in usual.items():
        if getattr(arguments, flag) != value:
            raise InputError(
                f"--{flag.replace('_', '-')}: does not apply to a plant or a published problem, "
                "where an inspection is a job and costs its asset's inspection_cost"
            )
    assets_of(problem)  # so that a refusal comes before the tuning
    options = {"episodes": episodes, "seed": arguments.seed}
    if takes_overlay(agent):
        options["surrogate"] = _surrogate(agent, arguments.agent, problem=problem)
    else:
        problem = problem.sorted()
    if reads_advice(agent) and not arguments.no_search:
        logger.info("Letting the agent search, on separate seeds.")
        agent = agent.tuned(problem)
    return agent, evaluate_inspections(agent or tuned_planner(problem), problem, **options)


def _surrogate(agent: "Agent", name: str, **options: Any) -> Any:
    """The agent's own, or else a new one."""
    from mendgym.voi import rules, train_surrogate

    if (surrogate := rules.surrogate_of(agent)) is not None:
        return surrogate
    logger.info("Training a VoI surrogate. `mendgym train-voi %s` keeps one.", name)
    return train_surrogate(agent, progress=True, **options)


def _measuring(
    arguments: argparse.Namespace, agent: "Agent", scenario: Scenario, episodes: int
) -> dict[str, Any]:
    from mendgym.voi import evaluate_voi, rules

    price = rules.checked_price(arguments.measurement_price, scenario)
    surrogate = _surrogate(agent, arguments.agent, max_skip=max(1, arguments.max_skip))
    return evaluate_voi(
        agent,
        scenario,
        episodes=episodes,
        seed=arguments.seed,
        price=price,
        limit=arguments.max_skip,
        p_thresh=arguments.p_thresh,
        on_na=arguments.on_na,
        surrogate=surrogate,
        other_prices=[price / 10, price / 3, price * 3] if arguments.plot and price else (),
    )
