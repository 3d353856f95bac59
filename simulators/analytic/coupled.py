"""Rotated and shifted problems of our own: no axis is special, and no optimum is central or on a bound.

All live in the unit cube, with one fixed set of rotations and centres for each size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simulators.analytic import fronts
from simulators.analytic.problem import Problem, Sizes, columns, nested_products

_SEED = 1896
_CONDITION = 30.0  # the ratio of the largest curvature to the smallest
_REACH = 0.25  # how far the optimal points of a channel lie from its centre
_WALLS = 3
_WALL_OFFSET = 0.08
_ACROSS = 5  # the directions in which the islands lie
_ISLANDS = (0.1, 0.2), (0.18, 0.42), (0.2, 0.46), (0.22, 0.5)  # each one's radius, and its distance from the floor
_STEEPNESS = 4.0
_GEARS, _TEETH = 4, 7


def _rotation(random: np.random.RandomState, n_var: int) -> np.ndarray:
    q, r = np.linalg.qr(random.standard_normal((n_var, n_var)))
    return q * np.sign(np.diag(r))


def _curvatures(n: int) -> np.ndarray:
    """`n` curvatures that grow geometrically by the factor `_CONDITION` in all, and sum to 1."""
    spread = np.geomspace(1, _CONDITION, n)
    return spread / spread.sum()


@dataclass(frozen=True)
class _Ellipsoids:
    """Two convex quadratics with axes and centres of their own. Each is 1 at the centre of the other."""

    centres: np.ndarray
    hessians: np.ndarray

    @classmethod
    def draw(cls, random: np.random.RandomState, n_var: int) -> "_Ellipsoids":
        middle, half = random.choice((-1, 1), (2, n_var)) * random.uniform([[0.1], [0.05]], [[0.2], [0.16]], (2, n_var))
        axes = [_rotation(random, n_var) for _ in range(2)]
        hessians = [q * _curvatures(n_var) @ q.T for q in axes]
        return cls(0.5 + middle + np.array([half, -half]), np.array([h / (4 * half @ h @ half) for h in hessians]))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return columns(
            *((((x - a) @ h) * (x - a)).sum(axis=1) for a, h in zip(self.centres, self.hessians, strict=True))
        )

    def optimal(self, normal: np.ndarray | None = None, limit: float = 0.0) -> np.ndarray:
        """The minima of the weighted sums, densely and in order, where `normal @ x <= limit`."""
        knots = np.linspace(0, 1, 1001)
        pulls = np.einsum("jab,jb->ja", self.hessians, self.centres)
        path = []
        for weights in columns(knots, 1 - knots):
            hessian = np.tensordot(weights, self.hessians, 1)
            x = np.linalg.solve(hessian, weights @ pulls)
            if normal is not None and normal @ x > limit:
                back = np.linalg.solve(hessian, normal)
                x -= back * (normal @ x - limit) / (normal @ back)
            path.append(x)
        return columns(*(np.interp(fronts.dense(), knots, coordinate) for coordinate in np.array(path).T))


def _quadratic(
    sizes: Sizes, random: np.random.RandomState, *, n_var: int, outer: Callable[[np.ndarray], np.ndarray] = np.positive
) -> Problem:
    """`outer` increases, so it leaves the optimal points where they are."""
    sizes.fixed("n_obj", 2)
    bowls = _Ellipsoids.draw(random, sizes.at_least("n_var", 2, default=n_var))
    return _in_cube(
        sizes,
        bowls.centres[0],
        2,
        lambda x: outer(bowls(x)),
        lambda n: fronts.trade_off(outer(bowls(bowls.optimal())), n),
    )


def _fenced(sizes: Sizes, random: np.random.RandomState) -> Problem:
    """A plane cuts off about half of the optimal points, so that the front goes on along it."""
    sizes.fixed("n_obj", 2)
    bowls = _Ellipsoids.draw(random, sizes.at_least("n_var", 2, default=8))
    middle, span = bowls.centres.mean(axis=0), bowls.centres[0] - bowls.centres[1]
    aside = random.standard_normal(len(span))
    aside -= span * (aside @ span) / (span @ span)
    normal = 0.5 * span / np.linalg.norm(span) + aside / np.linalg.norm(aside)
    limit = normal @ middle
    return _in_cube(
        sizes,
        middle,
        2,
        bowls,
        lambda n: fronts.trade_off(bowls(bowls.optimal(normal, limit)), n),
        1,
        lambda x, f: (x @ normal - limit)[:, None],
    )


@dataclass(frozen=True)
class _Channel:
    """Rotated coordinates: the first `n_obj` - 1 are the position along the front, and the rest the offset."""

    centre: np.ndarray
    axes: np.ndarray
    n_obj: int

    @classmethod
    def draw(cls, sizes: Sizes, random: np.random.RandomState, n_var: int, n_obj: int, spare: int = 1) -> "_Channel":
        n_obj = sizes.at_least("n_obj", 2, default=n_obj)
        least = n_obj - 1 + spare
        n_var = sizes.at_least("n_var", least, default=max(n_var, least), reason=f" with n_obj={n_obj}")
        centre = 0.5 + random.choice((-1, 1), n_var) * random.uniform(0.08, 0.2, n_var)
        return cls(centre, _rotation(random, n_var), n_obj)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions in [0, 1], and offsets. Beyond the ends of the front, the offsets grow too."""
        along, across = np.split((x - self.centre) @ self.axes, [self.n_obj - 1], axis=1)
        beyond = np.maximum(np.abs(along) - _REACH, 0)
        return 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(along / _REACH, -1, 1)), np.hstack([across, beyond])


def _bowl(position: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return 10 * offset**2 @ _curvatures(offset.shape[1])


def _bent(position: np.ndarray, offset: np.ndarray) -> np.ndarray:
    bend = 0.08 * np.sin(np.pi * position[:, :1] * 1.5 + np.arange(offset.shape[1]))
    bend[:, offset.shape[1] - position.shape[1] :] = 0
    return _bowl(position, offset - bend)


def _rippled(position: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return _bowl(position, offset) + 0.1 * (1 - np.cos(10 * np.pi * offset)).mean(axis=1)


def _cone(position: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return np.sqrt(_bowl(position, offset))


def _on_sphere(position: np.ndarray, distance: np.ndarray) -> np.ndarray:
    return (1 + distance[:, None]) * nested_products(np.cos(position * np.pi / 2), np.sin(position * np.pi / 2))


def _channel(
    sizes: Sizes, random: np.random.RandomState, *, n_var: int, distance: Callable[..., np.ndarray], n_obj: int = 2
) -> Problem:
    channel = _Channel.draw(sizes, random, n_var, n_obj)

    def objectives(x: np.ndarray) -> np.ndarray:
        position, offset = channel(x)
        return _on_sphere(position, distance(position, offset))

    return _in_cube(sizes, channel.centre, channel.n_obj, objectives, partial(fronts.sphere, channel.n_obj))


def _walled(sizes: Sizes, random: np.random.RandomState) -> Problem:
    """Three walls keep every point off the channel's floor, and a tube leaves hardly a random point feasible."""
    channel = _Channel.draw(sizes, random, 8, 2, spare=_WALLS)
    corner = np.zeros((1, len(channel.centre)))
    corner[0, :_WALLS] = _WALL_OFFSET
    radius = 1 + _bowl(corner, corner)[0]

    def objectives(x: np.ndarray) -> np.ndarray:
        position, offset = channel(x)
        return _on_sphere(position, _bowl(position, offset))

    def constraints(x: np.ndarray, f: np.ndarray) -> np.ndarray:
        offset = channel(x)[1]
        return np.column_stack([_WALL_OFFSET - offset[:, :_WALLS], (offset**2).sum(axis=1) - 0.3**2])

    def front(n: int) -> np.ndarray:
        return radius * fronts.sphere(channel.n_obj, n)

    return _in_cube(sizes, channel.centre, channel.n_obj, objectives, front, _WALLS + 1, constraints)


def _islands(sizes: Sizes, random: np.random.RandomState) -> Problem:
    """Four feasible balls across the channel. The front lies on the smallest; the violation leads to the nearest."""
    channel = _Channel.draw(sizes, random, 12, 2, spare=_ACROSS)
    radii, distances = np.array(_ISLANDS).T
    centres = distances[:, None] * _rotation(random, _ACROSS)[: len(radii)]

    def objectives(x: np.ndarray) -> np.ndarray:
        position, offset = channel(x)
        across, rest = np.hsplit(offset, [_ACROSS])
        return _on_sphere(position, _STEEPNESS * (across**2).sum(axis=1) + _bowl(position, rest))

    def constraints(x: np.ndarray, f: np.ndarray) -> np.ndarray:
        apart = np.linalg.norm(channel(x)[1][:, None, :_ACROSS] - centres, axis=2)
        return np.asarray((apart - radii).min(axis=1, keepdims=True))

    def front(n: int) -> np.ndarray:
        return np.asarray((1 + _STEEPNESS * (distances[0] - radii[0]) ** 2) * fronts.sphere(channel.n_obj, n))

    return _in_cube(sizes, channel.centre, channel.n_obj, objectives, front, 1, constraints)


def _gears(sizes: Sizes, random: np.random.RandomState) -> Problem:
    """The first variables each hold a count of teeth and a fraction, so that the outputs jump. The rest are a channel.

    Two constraints allow only a part of each tooth, and one allows only counts whose sum is nearly right.
    """
    n_var = sizes.at_least("n_var", _GEARS + 2, default=20)
    sizes.fixed("n_obj", 2)
    channel = _Channel.draw(replace(sizes, n_var=n_var - _GEARS), random, n_var - _GEARS, 2)
    best = random.randint(1, _TEETH - 1, _GEARS)

    def teeth(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, fraction = np.divmod(_TEETH * x[:, :_GEARS].clip(max=1 - 1e-12), 1)
        return count - best, fraction

    def objectives(x: np.ndarray) -> np.ndarray:
        position, offset = channel(x[:, _GEARS:])
        return _on_sphere(position, _bowl(position, offset) + 0.03 * (teeth(x)[0] ** 2).sum(axis=1))

    def constraints(x: np.ndarray, f: np.ndarray) -> np.ndarray:
        miscount, fraction = teeth(x)
        tube = np.square(channel(x[:, _GEARS:])[1]).mean(axis=1) - 0.25**2
        return np.column_stack([fraction[:, 0] - 0.4, 0.6 - fraction[:, 1], np.abs(miscount.sum(axis=1)) - 1.5, tube])

    return _in_cube(sizes, np.zeros(n_var), 2, objectives, partial(fronts.sphere, 2), 4, constraints)


def _in_cube(
    sizes: Sizes,
    point: np.ndarray,
    n_obj: int,
    objectives: Callable[[np.ndarray], np.ndarray],
    front: Callable[[int], np.ndarray],
    n_con: int = 0,
    constraints: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Problem:
    return Problem(sizes.name, np.zeros_like(point), np.ones_like(point), n_obj, objectives, front, n_con, constraints)


PROBLEMS: dict[str, Callable[[Sizes, np.random.RandomState], Problem]] = {
    "ellipsoids": partial(_quadratic, n_var=10),
    "wells": partial(_quadratic, n_var=6, outer=lambda q: q / (1 + q)),
    "decades": partial(_quadratic, n_var=8, outer=lambda q: np.expm1(3 * np.log1p(q))),
    "fenced": _fenced,
    "dome": partial(_channel, n_var=8, distance=_bowl, n_obj=3),
    "bend": partial(_channel, n_var=10, distance=_bent),
    "ripples": partial(_channel, n_var=6, distance=_rippled),
    "cone": partial(_channel, n_var=10, distance=_cone),
    "walled": _walled,
    "islands": _islands,
    "gears": _gears,
}


def build(sizes: Sizes) -> Problem:
    """The coupled problem that `sizes` names. Its random parts follow from the name."""
    # `RandomState` never changes with numpy's version.
    return PROBLEMS[sizes.name](sizes, np.random.RandomState([_SEED, *sizes.name.encode()]))
