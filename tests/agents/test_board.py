import io
import json

import matplotlib.image
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from mendgym.agents import train
from mendgym.agents.training import board
from mendgym.envs import make_scenario
from mendgym.problem.published import KOutOfN
from mendgym.solvers import Planner
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play
from tests.experiments.test_tasks import PUMPS

FLEET = make_scenario(n_components=2, horizon=10, life=(3, 6))
TINY = {"steps": 80, "n_envs": 2, "width": 4, "epochs": 1}


@pytest.mark.parametrize(
    "problem", [FLEET, PUMPS, KOutOfN(horizon=10)], ids=lambda own: type(own).__name__
)
def test_a_run_shows_its_bill_the_planner_a_schedule_and_its_settings(
    problem, tmp_path, monkeypatch
):
    monkeypatch.setattr(board, "_MOST_CHECKS", 2)
    monkeypatch.setattr(board, "_COMPONENT_STEPS_A_CHECK", 1)
    monkeypatch.setattr(board, "_SHARE_A_CHECK", 1)
    tiny = TINY | ({"lookahead": False} if problem is PUMPS else {})  # which has short rounds
    agent = train(None, problem, out=tmp_path, **tiny)
    assert agent.fingerprint() == train(None, problem, **tiny).fingerprint()

    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
    cost = play(agent, problem, 8, board.CHECK_SEEDS)["cost"].mean()
    halfway, end = (event.step for event in events.Scalars("eval/cost"))
    assert 40 <= halfway < 80 <= end  # each at the end of a rollout
    assert last["eval/cost"] == pytest.approx(cost)
    assert sum(v for k, v in last.items() if "cost_by_part/" in k) == pytest.approx(cost, 1e-5)
    assert last["eval/cost_minus_planner"] == pytest.approx(cost - last["eval/planner_cost"], 1e-4)
    beside = EventAccumulator(str(tmp_path / "tensorboard" / "planner")).Reload()
    assert [event.step for event in beside.Scalars("eval/cost")] == [halfway, end]
    bill = {tag: beside.Scalars(tag)[-1].value for tag in beside.Tags()["scalars"]}
    assert bill["eval/cost"] == last["eval/planner_cost"]
    parts = sum(v for k, v in bill.items() if "cost_by_part/" in k)
    assert parts == pytest.approx(bill["eval/cost"], 1e-5)
    if problem is FLEET:
        rival = play(Planner(), problem, 8, board.CHECK_SEEDS)
        assert last["eval/planner_cost"] == pytest.approx(rival["cost"].mean())

    pixels = matplotlib.image.imread(io.BytesIO(events.Images("schedule")[-1].encoded_image_string))
    assert np.ptp(pixels[len(pixels) // 6 :], axis=-1).max() > 0.5  # coloured marks under the key
    text = events.Tensors("settings/training/text_summary")[0].tensor_proto.string_val[0]
    assert json.loads(text).items() >= TINY.items()


def test_the_default_agent_of_a_plant_shows_its_cost_beside_the_planners(tmp_path):
    agent = train(None, PUMPS, out=tmp_path, **TINY)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
    episodes = len(board.Board(None, agent, 80).planner.totals["cost"])
    for tag, policy in (("eval/cost", agent), ("eval/planner_cost", prepared_planner(PUMPS))):
        cost = play(policy, PUMPS, episodes, board.CHECK_SEEDS)["cost"].mean()
        assert last[tag] == pytest.approx(cost)
    parts = sum(v for k, v in last.items() if "cost_by_part/" in k)
    assert parts == pytest.approx(last["eval/cost"], 1e-5)
    assert events.Images("schedule")


def test_the_picture_has_every_job_order_and_failure():
    agent = train(plant=PUMPS.replace(horizon=40), **TINY)
    played = board.Board(None, agent, 80).planner
    kinds = [kind for _, _, kind in played.events]
    counts = {"repair": "repairs", "replace": "replacements", "order": "orders"}
    for kind, total in (counts | {"failure": "failures"}).items():
        assert kinds.count(kind) == played.totals[total][0]
    assert "order" in kinds and "replace" in kinds


def test_the_hparams_tab_shows_nothing_that_a_resume_outdates(tmp_path):
    train(None, FLEET, out=tmp_path, **TINY)
    agent = train(out=tmp_path, resume=True, steps=120, checkpoint_seconds=5)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    content = events.SummaryMetadata(metadata.SESSION_START_INFO_TAG).plugin_data.content
    shown = metadata.parse_session_start_info_plugin_data(content).hparams
    numbers = {k: own.number_value for k, own in shown.items() if own.HasField("number_value")}
    assert numbers["width"] == 4 and numbers.items() <= agent.training.items()
