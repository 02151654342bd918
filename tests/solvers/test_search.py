import operator

from mendgym.solvers.search import pattern_search


def moved(name, value, steps):
    return min(4, max(-4, value + steps))


def test_it_finds_a_bowls_bottom_within_the_bounds_and_tries_no_point_twice():
    tried = []

    def loss(point):
        tried.append(tuple(point.values()))
        return (point["x"] - 2.5) ** 2 + (point["y"] + 9) ** 2

    finalists = pattern_search({"x": 0, "y": 0}, moved, loss, operator.lt, (1, 1, 0.5))
    assert finalists == [{"x": 0, "y": 0}, {"x": 2, "y": -4}, {"x": 2.5, "y": -4}]
    assert len(set(tried)) == len(tried)


def test_without_settings_nothing_is_played():
    assert pattern_search({}, moved, None, operator.lt, (1,)) == [{}]
