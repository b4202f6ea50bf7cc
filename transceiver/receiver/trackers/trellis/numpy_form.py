"""The trellis tracker in NumPy, for the reference modem."""

from typing import Any

import numpy as np

from transceiver.signal.numpy_forms import Array, wrapped


def track_by_trellis(modem: Any, block: Array) -> Array:
    """A block with any prefix, to its symbols without their phase. That of each comes from all the others."""
    size = max(64 * int(np.ceil(len(modem.points) ** 0.5 / 4)), 128 if len(modem.points) > 4 else 64)
    noises, walks = (2 * np.pi / size) ** 2 * np.array([1.3 ** np.arange(50), 4e-4 * 2.0 ** np.arange(50)])
    noises, walks = noises[noises <= 8], walks[walks <= 0.02]
    prefix = len(block) - len(modem.pilots)
    line, variances = trellis_start(modem, block[prefix:], prefix)
    pilots = np.r_[modem.pilots[len(modem.pilots) - prefix :], modem.pilots]
    known = block * np.where(pilots == 0, 1, pilots.conj()) * np.exp(-1j * line)
    errors = abs(known[pilots != 0]) - 1
    noise = np.mean(errors**2)
    known /= max(1 + (errors.mean() - noise / 2) / (1 + noise / (len(errors) * 0.03**2)), 0.5)  # the gain
    rows = np.minimum(np.rint(size * abs(known) / (2 + abs(known))), size - 1).astype(int) + size * (pilots != 0)
    columns = (np.rint(np.angle(known) * size / (2 * np.pi)).astype(int)[:, None] + np.arange(size)) % size

    def likelihoods(level: Any, count: int, together: int) -> Array:
        """Of the first `count` symbols under each turn [step, symbol, turn], with `together` symbols in a step."""
        found = trellis_table(modem, size, noises[level[0]], noises[level[1]])[rows[:count, None], columns[:count]]
        return np.r_[found, np.ones((-len(found) % together, size))].reshape(-1, together, size)

    def climbed(level: Any, count: int, moves_noise: bool) -> Any:
        scores: dict[Any, float] = {}
        while True:
            along, across, walk = level
            others = [(along, across, walk - 1), (along, across, walk + 1)]
            for step in (-1, 1) if moves_noise else ():
                others += [(along + step, max(across, along + step), walk)]
                others += [(min(along, across + step), across + step, walk)]
            others = [one for one in others if min(one) >= 0 and one[1] < len(noises) and one[2] < len(walks)]
            for one in {level, *others} - scores.keys():
                steps = likelihoods(one, count, 8).prod(1)
                scores[one] = np.log((trellis_pass(steps, 8 * walks[one[2]]) * steps).sum(1)).sum()
            if scores[best := max(others, key=scores.__getitem__)] <= scores[level] + 1:
                return level
            level = best

    ladders = zip((noises, noises, walks), np.maximum(variances, 1e-20), strict=True)
    along, across, walk = (int(abs(np.log(ladder / value)).argmin()) for ladder, value in ladders)
    level = climbed(climbed((along, max(across, along), walk), 1024, True), len(block), False)

    own = likelihoods(level, len(block), 4)
    steps, variance = own.prod(1), 4 * walks[level[2]]
    chances = trellis_pass(steps, variance) * steps * trellis_pass(steps[::-1], variance)[::-1]
    means = (chances[:, None] / own).reshape(-1, size)[: len(block)] @ np.exp(2j * np.pi * np.arange(size) / size)
    return (block * np.exp(1j * (np.angle(means) - line)))[prefix:]


def trellis_start(modem: Any, block: Array, prefix: int) -> tuple[Array, Array]:
    """From the PTRS: the line that the grid follows, from the prefix on, and a first guess of the three variances."""
    ratios = block[modem.data["ptrs_index"]] * modem.data["ptrs"].conj()
    (groups, count), means, gap = ratios.shape, ratios.mean(1), len(block) / len(ratios)
    along = np.mean((abs(ratios) - 1) ** 2)
    across = np.sum(np.angle(ratios * means[:, None].conj()) ** 2) / max(groups * (count - 1), 1)
    steps, turn, walk = means[1:] * means[:-1].conj(), 0.0, across / gap
    if groups > 1:
        step = steps.mean()
        if abs(step - max(step.real, 0)) ** 2 * (groups - 1) > 16 * (steps.var() + (along + across) / count):
            turn = np.angle(step)
        walk = (np.mean(wrapped(np.angle(steps) - turn) ** 2) - across / count) / gap
    offset = np.angle(means @ np.exp(-1j * turn * (np.arange(groups) + 0.5)))
    return offset + turn / gap * np.arange(-prefix, len(block)), np.array([along, across, walk])


def trellis_table(modem: Any, size: int, along: float, across: float) -> Array:
    """The density [magnitude, angle] of a data symbol, and below it that of a pilot. The modem keeps it."""
    if (key := ("trellis_table", along, across)) not in modem.kept:
        angles, radii = 2 * np.pi * np.arange(size) / size, 2 * np.arange(size) / (size - np.arange(size))
        if ("trellis_thermal", along) not in modem.kept:
            circle = np.exp(1j * angles)[:, None]
            squares = (abs(radius * circle - points) ** 2 for points in (modem.points, 1) for radius in radii)
            modem.kept["trellis_thermal", along] = np.array([np.exp(-one / (2 * along)).mean(1) for one in squares])
        blur = np.exp(-(wrapped(angles[:, None] - angles) ** 2) / (2 * max(across - along, 1e-9)))
        modem.kept[key] = modem.kept["trellis_thermal", along] @ (blur / blur.sum(0)) / (2 * np.pi * along) + 1e-4
    return modem.kept[key]


def trellis_pass(steps: Array, variance: float) -> Array:
    """The turns' probabilities [step, turn], given the likelihoods of all earlier steps."""
    size = steps.shape[1]
    stride = int(np.ceil(np.sqrt(2 * variance) * size / (2 * np.pi)))
    chance = variance / (2 * (2 * np.pi * stride / size) ** 2)
    left, right = (np.arange(size) - stride) % size, (np.arange(size) + stride) % size
    before = np.full(steps.shape, 1 / size)
    for step in range(len(steps) - 1):
        now = before[step] * steps[step]
        before[step + 1] = ((1 - 2 * chance) * now + chance * (now[left] + now[right])) / now.sum() + 1e-12
    return before
