import threading

import pytest
import torch

from mendgym.agents import train
from mendgym.agents.ppo import fleet_compiled
from mendgym.threads import one_thread, side_by_side


def test_two_items_are_worked_on_at_once_and_come_back_in_order():
    both = threading.Barrier(2, timeout=20)

    def double(item):
        both.wait()
        return 2 * item

    assert side_by_side(double, [3, 4]) == [6, 8]


@pytest.mark.parametrize("items", [[0, 1], [1, 0]])
def test_an_error_in_either_thread_is_raised(items):
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda item: 1 / item, items)


def test_work_goes_on_where_the_second_thread_is_taken():
    assert side_by_side(lambda item: side_by_side(abs, [item, -item]), [1, 2]) == [[1, 1], [2, 2]]


def test_training_gives_the_same_agent_on_one_core(monkeypatch):
    settings = {"steps": 4800, "n_envs": 40, "batch_size": 2400, "width": 8}
    on_two = train(**settings).fingerprint()
    monkeypatch.setattr(fleet_compiled, "side_by_side", lambda work, items: [*map(work, items)])
    assert train(**settings).fingerprint() == on_two


def test_torch_gets_its_threads_back():
    before = torch.get_num_threads()
    with one_thread():
        assert torch.get_num_threads() == 1
    assert torch.get_num_threads() == before
