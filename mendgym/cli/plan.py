"""`mendgym plan`: a schedule and its report, for a plant or for a fleet's status and slots."""

import argparse
import datetime
from typing import Any

from mendgym import storage
from mendgym.agents import BASELINES
from mendgym.cli import _plan_plant
from mendgym.cli._agents import add_device_argument
from mendgym.cli._settings import add_set_argument, flag_of, parse_settings, refuse_own_flags
from mendgym.cli._tables import add_format_arguments, format_options
from mendgym.data import read_slots, read_status
from mendgym.envs import Scenario
from mendgym.errors import InputError, check_known
from mendgym.planning import Schedule, plan
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.planning.schedule import NA_SCOPES, Advice
from mendgym.problem.plant import BUNDLED_PLANTS
from mendgym.report import summary_text, write_report
from mendgym.solvers.policy import MAX_SKIP, P_THRESH, PASSES

_FOR_A_FLEET = "a fleet of equal components (--status and --slots in place of PLANT)"


class _Noted(argparse.Action):
    """Notes that the flag was given, which its value cannot tell if that is the default."""

    def __call__(self, _: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        setattr(namespace, self.dest, value)
        namespace.given = {*namespace.given, self.dest}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(given=frozenset())
    add = parser.add_argument
    add(
        "plant",
        nargs="?",
        metavar="PLANT",
        help=f"a workbook, a folder of tables, or an invented one: {', '.join(BUNDLED_PLANTS)}",
    )
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add(
        "--agent",
        help=f"a run folder, pretrained, or a baseline: {', '.join(BASELINES)}, and on a plant "
        "robust or informed (default: planner, unless on a plant another is clearly cheaper)",
    )
    add(
        "--runs",
        default="runs",
        metavar="DIR",
        help="where to look for an agent that was trained for the plant's doubts (default: runs)",
    )
    add(
        "--previous",
        metavar="DIR",
        help="the plant's last plan: keep its firm jobs unless moving them clearly pays, and list "
        "what has changed in changes.csv",
    )
    add("--force", action="store_true", help="overwrite an existing output")
    add("--today", type=_date, metavar="YYYY-MM-DD", help="the date of day 0")
    add(
        "--calendar",
        metavar="NAME",
        help="the plant's name, so that schedule.ics updates the events of an earlier plan",
    )
    add("--horizon", type=int, metavar="DAYS", help="how far to plan")
    add_set_argument(parser, "a plant's setting or a fleet's field, such as workday_cost=500")
    add_device_argument(parser)

    add = parser.add_argument_group("an agent's confidence").add_argument
    add(
        "--p-thresh",
        type=float,
        default=P_THRESH,
        metavar="P",
        help=f"N/A from the first decision less probable than this (default: {P_THRESH})",
    )
    add("--passes", type=int, default=PASSES, metavar="T", help=f"with dropout (default: {PASSES})")

    add = parser.add_argument_group("simulated cost and risk").add_argument
    add("--episodes", type=int, metavar="K", help="default: fewer for more assets; 0 for none")
    add("--seed", type=int, default=0, metavar="S", help="the decisions do not depend on it")

    add = parser.add_argument_group(_FOR_A_FLEET).add_argument
    add(
        "--status",
        metavar="F",
        help="columns component, rul_mean, rul_std, life (in days); optional repairs, replacements",
    )
    add("--slots", metavar="F", help="columns day (0 is today) or date, and capacity")
    add("--env", metavar="ID", help="take the costs, and the pretrained agent, of this environment")
    add("--scenario", metavar="F", help="a TOML file of costs and other scenario fields")
    add("--recovery", metavar="DIR", help="a repair model from `mendgym fit-repair`")
    add(
        "--na-scope",
        action=_Noted,
        choices=NA_SCOPES,
        default="fleet",
        help="whom an N/A covers (default: fleet)",
    )
    add("--measurement-price", type=float, metavar="X", help="of measuring the fleet once")
    add(
        "--max-skip",
        action=_Noted,
        type=int,
        default=MAX_SKIP,
        metavar="DAYS",
        help="the most days without a measurement (default: 10)",
    )
    add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.plant is None and None in (arguments.status, arguments.slots):
        raise InputError(
            "give a PLANT, or both --status and --slots. `mendgym template --out plant.xlsx` "
            "writes a plant to start from."
        )
    storage.refuse_existing(arguments.out, arguments.force)
    schedule: Schedule | PlantSchedule
    if _plan_plant.is_plant(arguments):
        schedule, advice = _plan_plant.schedule_from(arguments), None
    else:
        schedule = _plan_fleet(arguments)
        advice = _advice(schedule, arguments)
    page, *others = write_report(
        schedule, arguments.out, advice=advice, force=arguments.force, calendar=arguments.calendar
    )
    print(summary_text(schedule, advice=advice))
    print(f"\nWrote {page}, and beside it {', '.join(path.name for path in others)}")


def _plan_fleet(arguments: argparse.Namespace) -> Schedule:
    if arguments.previous is not None:
        raise InputError(
            "--previous: does not apply to a fleet, whose plan has no firm jobs. To plan these "
            "tables as a plant, put them in a folder as assets.csv and slots.csv, and give that."
        )
    for flag in ("measurement_price", "max_skip"):
        if not 0 <= (value := getattr(arguments, flag) or 0) < float("inf"):
            raise InputError(f"{flag_of(flag)}: must be 0 or more, got {value}")
    options = format_options(arguments)
    passed_on = ("today", "p_thresh", "passes", "na_scope", "episodes", "seed", "device")
    return plan(
        "planner" if arguments.agent is None else arguments.agent,
        read_status(arguments.status, **options),
        read_slots(arguments.slots, today=arguments.today, **options),
        arguments.scenario,
        env_id=arguments.env,
        **{name: getattr(arguments, name) for name in passed_on},
        **_scenario_fields(arguments),
    )


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2027-03-01") from None


def _scenario_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    fields = parse_settings(arguments.set, horizon=arguments.horizon, recovery=arguments.recovery)
    refuse_own_flags(fields, "status", "slots", "p_thresh", "passes", "episodes")
    check_known("--set: unknown key", Scenario.model_fields, *fields)
    return fields


def _advice(schedule: Schedule, arguments: argparse.Namespace) -> Advice | None:
    if arguments.agent in (None, *BASELINES):
        return None
    from mendgym.voi import advise  # loads torch, which a baseline does without

    price, limit = arguments.measurement_price, arguments.max_skip
    return advise(schedule.policy, schedule.scenario, price=price, limit=limit)
