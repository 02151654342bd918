"""`FleetPolicy`'s network and its gradient, compiled for training on a processor.

On so small a network, torch spends most of its time in moving data. Here a block of S sequences
takes one step at a time, so that it stays in the cache. A layer's output has a row for each unit,
and a column for each of the block's R = S × N components. A bias is the weight of a row of ones.

`steps` (T, S) lists the blocks' steps: each sequence's decision, or −1 once it has ended. `begins`
(T,) marks the first step of each block. The tests compare all of this with torch.

The small loops over flat arrays are written out, so that the compiler vectorises them.
"""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, allocating, formula, fused

# A Python float would turn the arithmetic into double precision.
_ZERO, _HALF, _ONE, _FLOOR, _SATURATED = np.array([0, 0.5, 1, 1e-4, 7.9], np.float32)
# tanh(x) is x times the ratio of these polynomials in x², to about 1e-7. They are Eigen's.
_ABOVE = (-2.7607685e-16, 2.0001879e-13, -8.604672e-11, 5.122297e-8, 1.4857224e-5, 6.3726195e-4)
_ABOVE_AT_ZERO, _BELOW = 4.8935246e-3, (1.1982584e-6, 1.1853471e-4, 2.2684347e-3, 4.893525e-3)


class Weights(NamedTuple):
    """For F inputs of a component and G of the fleet, a width of W and a memory of H."""

    lstm: Array  # (4 H, F + 1 + H)
    encoder: Array  # (W, F + 1)
    pooled: Array  # (W, 2 W + G + 1)
    context: Array  # (2 W, W + G + 1)
    mixer: Array  # (W, W + H)
    heads: Array  # (4, 2 W): three logits from the half with dropout, and the value from the other
    gate: Array  # (3, W)


class Tape(NamedTuple):
    """What the layers read in each step. With room for one step, only the last is kept."""

    inputs: Array  # (T, F + 1 + H, R), which end with the LSTM's previous output
    gates: Array  # (T, 4 H, R)
    cells: Array  # (T, 2 H, R): before the step, and after it
    encoded: Array  # (T, W + H, R)
    pools: Array  # (T, 2 W + G + 1, S)
    summary: Array  # (T, W + G + 1, S)
    whole: Array  # (T, 2 W, S): the components' context, and what the gate reads
    mixed: Array  # (T, 2 W, R): with dropout, and without
    noise: Array  # (T, 2 W, S)


def blank_tape(weights: Weights, steps: int, sequences: int, n: int) -> Tape:
    """Room for so many steps of a block."""
    (width, encoded), gates = weights.mixer.shape, len(weights.lstm)
    by_component = (weights.lstm.shape[1], gates, gates // 2, encoded)
    by_sequence = (weights.pooled.shape[1], weights.context.shape[1], 2 * width)
    shapes = [(rows, sequences * n) for rows in by_component]
    shapes += [(rows, sequences) for rows in by_sequence]
    shapes += [(2 * width, sequences * n), (2 * width, sequences)]
    return Tape(*(np.empty((steps, *shape), np.float32) for shape in shapes))


@formula
def _tanh(x: float) -> float:
    x = _SATURATED if x > _SATURATED else -_SATURATED if x < -_SATURATED else x
    square, above, below = x * x, _ZERO, _ZERO
    for k in range(len(_ABOVE)):
        above = (above + np.float32(_ABOVE[k])) * square
    for k in range(len(_BELOW)):
        below = below * square + np.float32(_BELOW[k])
    return x * (above + np.float32(_ABOVE_AT_ZERO)) / below


@allocating
def _add(total: Array, part: Array) -> None:
    own, other = total.ravel(), part.ravel()
    for k in range(len(own)):
        own[k] += other[k]


@allocating
def _product(first: Array, second: Array, out: Array) -> None:
    left, right, own = first.ravel(), second.ravel(), out.ravel()
    for k in range(len(own)):
        own[k] = left[k] * right[k]


@allocating
def _copy(source: Array, out: Array) -> None:
    own, other = out.ravel(), source.ravel()
    for k in range(len(own)):
        own[k] = other[k]


@allocating
def _times(first: Array, second: Array) -> Array:
    out = np.empty_like(first)
    _product(first, second, out)
    return out


@allocating
def _rectify(values: Array, signs: Array) -> None:
    """Zero the values where the signs are not above 0. That is ReLU, and also its gradient."""
    own, other = values.ravel(), signs.ravel()
    for k in range(len(own)):
        own[k] = _ZERO if other[k] <= _ZERO else own[k]


@allocating
def _relu(values: Array) -> None:
    own = values.ravel()
    for k in range(len(own)):
        own[k] = _ZERO if own[k] < _ZERO else own[k]


@allocating
def _squash(values: Array, scale: float, shift: float) -> None:
    """tanh with a scale of 1, and the sigmoid with a scale and a shift of a half."""
    for k in range(len(values)):
        values[k] = shift + scale * _tanh(scale * values[k])


@allocating
def _remember(gates: Array, cells: Array, output: Array) -> None:
    """One step of the LSTM. The gates come as sums, and leave as activations."""
    four, two, out = gates.reshape(4, -1), cells.reshape(2, -1), output.ravel()
    for gate in range(4):
        _squash(four[gate], _ONE if gate == 2 else _HALF, _ZERO if gate == 2 else _HALF)
    entry, kept, new, shown, before, after = four[0], four[1], four[2], four[3], two[0], two[1]
    for k in range(len(out)):
        after[k] = kept[k] * before[k] + entry[k] * new[k]
    for k in range(len(out)):
        out[k] = shown[k] * _tanh(after[k])


@allocating
def _remember_backward(gates: Array, cells: Array, by_output: Array, by_cell: Array) -> Array:
    """The gradient of the gates' sums. `by_cell` is passed on to the step before."""
    result = np.empty_like(gates)
    four, two, out = gates.reshape(4, -1), cells.reshape(2, -1), result.reshape(4, -1)
    entry, kept, new, shown, before, after = four[0], four[1], four[2], four[3], two[0], two[1]
    by_entry, by_kept, by_new, by_shown = out[0], out[1], out[2], out[3]
    given = by_output.ravel()
    for k in range(len(given)):
        squashed = _tanh(after[k])
        by_shown[k] = given[k] * squashed * shown[k] * (_ONE - shown[k])
        by_cell[k] += given[k] * shown[k] * (_ONE - squashed * squashed)
    for k in range(len(given)):
        by_entry[k] = by_cell[k] * new[k] * entry[k] * (_ONE - entry[k])
        by_new[k] = by_cell[k] * entry[k] * (_ONE - new[k] * new[k])
    for k in range(len(given)):
        by_kept[k] = by_cell[k] * before[k] * kept[k] * (_ONE - kept[k])
        by_cell[k] *= kept[k]
    return result


@allocating
def _gather(source: Array, picks: Array, out: Array) -> None:
    """Lay the picked entries of `source` (M, n, rows) out as columns (rows, S × n)."""
    _, n, rows = source.shape
    for s in range(len(picks)):
        entry = source[picks[s]]
        for i in range(n):
            for row in range(rows):
                out[row, s * n + i] = entry[i, row]


@allocating
def _scatter(columns: Array, picks: Array, out: Array) -> None:
    """The inverse of `_gather`, for the picks that are not −1."""
    _, n, rows = out.shape
    for s in range(len(picks)):
        entry = out[picks[s]]
        for i in range(n if picks[s] >= 0 else 0):
            for row in range(rows):
                entry[i, row] = columns[row, s * n + i]


@fused
def forward(
    arrays: tuple, room: tuple, order: tuple, members: Array, given: tuple, out: tuple
) -> None:
    """`given` is the components' inputs, the fleet's, the noise and the memory, each (M, n, ...).

    `members` (S, R) is 1 where a component is the sequence's. `out` gets the components' logits
    and values, the gate's logits, and the new memory unless that has no room.
    """
    weights, tape, (steps, begins) = Weights(*arrays), Tape(*room), order
    (components, fleet, noise, memory), (answers, gates, new_memory) = given, out
    width, size, known = len(weights.mixer), len(weights.lstm) // 4, components.shape[2]
    state = np.empty((2 * size, members.shape[1]), np.float32)
    squares = np.empty((width, members.shape[1]), np.float32)
    means = (members / np.float32(components.shape[1])).T.copy()
    for step, picks in enumerate(steps):
        t = step % len(tape.inputs)
        inputs, cells, encoded = tape.inputs[t], tape.cells[t], tape.encoded[t]
        pools, summary, whole, mixed = tape.pools[t], tape.summary[t], tape.whole[t], tape.mixed[t]
        if begins[step]:
            _gather(memory, picks, state)
        _gather(components, picks, inputs)
        _gather(fleet, picks, pools[2 * width :])
        _gather(fleet, picks, summary[width:])
        _gather(noise, picks, tape.noise[t])
        inputs[known] = pools[-1] = summary[-1] = _ONE

        _copy(state[:size], inputs[known + 1 :])
        _copy(state[size:], cells[:size])
        np.dot(weights.lstm, inputs, tape.gates[t])
        _remember(tape.gates[t], cells, encoded[width:])
        _copy(encoded[width:], state[:size])
        _copy(cells[size:], state[size:])

        own = encoded[:width]
        _relu(np.dot(weights.encoder, inputs[: known + 1], own))
        _product(own, own, squares)
        np.dot(own, means, pools[:width])
        roots = np.dot(squares, means, pools[width : 2 * width]).ravel()
        for k in range(len(roots)):
            roots[k] = np.sqrt(roots[k] + _FLOOR)
        _relu(np.dot(weights.pooled, pools, summary[:width]))
        np.dot(weights.context, summary, whole)
        _add(np.dot(weights.mixer, encoded, mixed[width:]), whole[:width] @ members)
        _relu(mixed[width:])
        _relu(whole[width:])

        _product(mixed[width:], tape.noise[t, :width] @ members, mixed[:width])
        _scatter(weights.heads @ mixed, picks, answers)
        _product(whole[width:], tape.noise[t, width:], whole[:width])
        _scatter(weights.gate @ whole[:width], picks, gates)
        if len(new_memory):
            _scatter(state, picks, new_memory)


@fused
def backward(
    arrays: tuple, room: tuple, order: tuple, members: Array, given: tuple, out: tuple
) -> None:
    """Add the weights' gradients to `out`, `given` those of `forward`'s first two outputs.

    Those have a last entry of zeros, for the steps after a sequence's end.
    """
    weights, tape, (steps, begins), sums = Weights(*arrays), Tape(*room), order, Weights(*out)
    width, size, (sequences, columns) = len(weights.mixer), len(weights.lstm) // 4, members.shape
    means = members / np.float32(given[0].shape[1])
    recurrent = weights.lstm[:, -size:].T.copy()
    by_answer, by_gate = np.empty((4, columns), np.float32), np.empty((3, sequences), np.float32)
    by_whole = np.empty((2 * width, sequences), np.float32)
    carried = np.zeros((2, size, columns), np.float32)  # for the LSTM's output, and for its cell
    for t in range(len(steps) - 1, -1, -1):
        inputs, encoded, noise = tape.inputs[t], tape.encoded[t], tape.noise[t]
        pools, summary, whole, mixed = tape.pools[t], tape.summary[t], tape.whole[t], tape.mixed[t]
        _gather(given[0], steps[t], by_answer)
        _gather(given[1], steps[t], by_gate)

        _add(sums.gate, by_gate @ whole[:width].T)
        _product(weights.gate.T @ by_gate, noise[width:], by_whole[width:])
        _rectify(by_whole[width:], whole[width:])
        _add(sums.heads, by_answer @ mixed.T)
        by_both = weights.heads.T @ by_answer
        by_mixed = _times(by_both[:width], noise[:width] @ members)
        _add(by_mixed, by_both[width:])
        _rectify(by_mixed, mixed[width:])

        _add(sums.mixer, by_mixed @ encoded.T)
        np.dot(by_mixed, members.T, by_whole[:width])
        _add(sums.context, by_whole @ summary.T)
        by_summary = (weights.context.T @ by_whole)[:width]
        _rectify(by_summary, summary)
        _add(sums.pooled, by_summary @ pools.T)
        by_pools = (weights.pooled.T @ by_summary)[: 2 * width]
        by_roots, roots = by_pools[width:].ravel(), pools[width:].ravel()
        for k in range(len(by_roots)):
            by_roots[k] /= roots[k]

        by_encoded, shared = weights.mixer.T @ by_mixed, by_pools @ means
        by_own = by_encoded[:width]
        _add(by_own, shared[:width])
        _add(by_own, _times(shared[width:], encoded[:width]))
        _rectify(by_own, encoded)
        _add(sums.encoder, by_own @ inputs[:-size].T)

        _add(carried[0], by_encoded[width:])
        by_gates = _remember_backward(tape.gates[t], tape.cells[t], carried[0], carried[1].ravel())
        _add(sums.lstm, by_gates @ inputs.T)
        np.dot(recurrent, by_gates, carried[0])
        if begins[t]:
            carried[:] = _ZERO
