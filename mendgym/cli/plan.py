"""`mendgym plan`: a schedule and its report from today's status and slots."""

import argparse
import atexit
import datetime
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mendgym import storage
from mendgym.agents import BASELINES
from mendgym.cli._agents import add_device_argument
from mendgym.cli._settings import add_set_argument, parse_settings
from mendgym.cli._tables import add_format_arguments, format_options
from mendgym.data import read_slots, read_status
from mendgym.envs import Scenario
from mendgym.errors import InputError, suggestion
from mendgym.planning import Schedule, plan
from mendgym.planning.schedule import NA_SCOPES
from mendgym.report import summary_text, write_report
from mendgym.solvers.policy import P_THRESH, PASSES

if TYPE_CHECKING:
    from mendgym.voi import Advice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--agent",
        required=True,
        help=f"a run folder, pretrained, or a baseline: {', '.join(BASELINES)}",
    )
    add(
        "--status",
        required=True,
        metavar="F",
        help="columns component, rul_mean, rul_std, life (in days); optional repairs, replacements",
    )
    add(
        "--slots", required=True, metavar="F", help="columns day (0 is today) or date, and capacity"
    )
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add("--force", action="store_true", help="overwrite an existing output")
    add("--today", type=_date, metavar="YYYY-MM-DD", help="the date of the status, and of day 0")
    add(
        "--calendar",
        metavar="NAME",
        help="the plant's name, so that schedule.ics updates the events of an earlier plan",
    )
    add_device_argument(parser)

    group = parser.add_argument_group("costs and assumptions (default: the agent's own)")
    add = group.add_argument
    add("--env", metavar="ID", help="take them from this environment, and its pretrained agent")
    add("--scenario", metavar="F", help="a TOML file of scenario fields")
    add("--recovery", metavar="DIR", help="a repair model from `mendgym fit-repair`")
    add("--horizon", type=int, metavar="DAYS", help="how far to plan")
    add_set_argument(parser, "a scenario field, such as failure_cost=5000")

    add = parser.add_argument_group("confidence").add_argument
    add(
        "--p-thresh",
        type=float,
        default=P_THRESH,
        metavar="P",
        help=f"N/A from the first decision less probable than this (default: {P_THRESH})",
    )
    add(
        "--na-scope", choices=NA_SCOPES, default="fleet", help="whom an N/A covers (default: fleet)"
    )
    add("--passes", type=int, default=PASSES, metavar="T", help=f"with dropout (default: {PASSES})")

    add = parser.add_argument_group("when to measure next").add_argument
    add("--measurement-price", type=float, metavar="X", help="of measuring the fleet once")
    add("--max-skip", type=int, default=10, metavar="DAYS", help="without one (default: 10)")

    add = parser.add_argument_group("simulated cost and risk").add_argument
    add("--episodes", type=int, metavar="K", help="default: 20 to 1,000 by fleet size; 0 for none")
    add("--seed", type=int, default=0, metavar="S", help="the decisions do not depend on it")
    add_format_arguments(parser)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Spare the collector its sweeps over what torch and numba load, now and at exit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_seldom_collecting()
def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    for flag in ("measurement_price", "max_skip"):
        if not 0 <= (value := getattr(arguments, flag) or 0) < float("inf"):
            raise InputError(f"--{flag.replace('_', '-')}: must be 0 or more, got {value}")
    options = format_options(arguments)
    passed_on = ("today", "p_thresh", "passes", "na_scope", "episodes", "seed", "device")
    schedule = plan(
        arguments.agent,
        read_status(arguments.status, **options),
        read_slots(arguments.slots, today=arguments.today, **options),
        arguments.scenario,
        env_id=arguments.env,
        **{name: getattr(arguments, name) for name in passed_on},
        **_scenario_fields(arguments),
    )
    advice = _advice(schedule, arguments)
    page, *others = write_report(
        schedule, arguments.out, advice=advice, force=arguments.force, calendar=arguments.calendar
    )
    print(summary_text(schedule, advice=advice))
    print(f"\nWrote {page}, and beside it {', '.join(path.name for path in others)}")


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2027-03-01") from None


def _scenario_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    fields = parse_settings(arguments.set, horizon=arguments.horizon, recovery=arguments.recovery)
    for key in fields:
        if key in ("status", "slots", "p_thresh", "passes", "episodes"):
            raise InputError(f"--set {key}: it has its own flag, --{key.replace('_', '-')}")
        if key not in Scenario.model_fields:
            raise InputError(
                f"--set: unknown key {key!r}. {suggestion(key, Scenario.model_fields)}"
            )
    return fields


def _advice(schedule: Schedule, arguments: argparse.Namespace) -> "Advice | None":
    if arguments.agent in BASELINES:
        return None
    from mendgym.voi import advise  # loads torch, which a baseline does without

    price, limit = arguments.measurement_price, arguments.max_skip
    return advise(schedule.policy, schedule.scenario, price=price, limit=limit)
