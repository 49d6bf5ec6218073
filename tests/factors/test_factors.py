import gtsam
import numpy as np
import pytest

from fgcalib.common.geometry import exp_pose, invert, transform
from fgcalib.factors import (
    LENSES,
    Chain,
    PoseModel,
    depth_factor,
    floor_factor,
    point_factor,
    pose_factor,
    track_factor,
    view_factor,
    view_factors,
)
from support.derivatives import numerical_jacobian

TOOL, CAMERA, TARGET, OTHER_TOOL, INTRINSICS, SHAPE, LANDMARK, SCALE, DEPTH, READOUT = range(10)
LENS = LENSES["opencv5"]
rng = np.random.default_rng(1)
STATE = {
    TOOL: exp_pose([0.1, -0.2, 0.3, 0.1, 0.0, -0.1]),
    CAMERA: exp_pose([0.0, 0.1, 2.0, 0.05, 0.02, 0.1]),
    TARGET: exp_pose([0.2, 0.1, -0.4, 0.0, 0.1, 1.5]),
    OTHER_TOOL: exp_pose([-0.1, 0.1, 0.5, -0.2, 0.1, 0.0]),
    INTRINSICS: np.array([900, 910, 640, 500, -0.2, 0.05, 0.001, 0.002, 0.01]),
    SHAPE: np.array([0.002, -0.001]),
    LANDMARK: np.array([0.1, 0.2, 1.4]),
    SCALE: np.array([1.1]),
    DEPTH: np.array([0.02, -0.003]),
    READOUT: np.array([0.02]),
}
POINTS = rng.uniform(-0.3, 0.3, (50, 3))
BASIS = rng.normal(size=(2, 50, 3))
NOISE = rng.normal(scale=0.2, size=(50, 2))
WHITENING = np.triu(rng.normal(size=(6, 6)))

CHAINS = {
    "eye-in-hand": Chain(TOOL, CAMERA).inverse() @ Chain(TARGET),
    "eye-to-hand": Chain(CAMERA).inverse() @ Chain(TOOL, TARGET),
    "held robot": Chain(STATE[TOOL], CAMERA).inverse() @ Chain(TARGET),
}


def values_of(state):
    values = gtsam.Values()
    for key, value in state.items():
        values.insert(key, gtsam.Pose3(value) if value.ndim == 2 else value)
    return values


def moved(keys, step):
    state, start = dict(STATE), 0
    for key in keys:
        size = 6 if STATE[key].ndim == 2 else len(STATE[key])
        tangent = step[start : start + size]
        state[key] = (
            STATE[key] @ exp_pose(tangent) if STATE[key].ndim == 2 else STATE[key] + tangent
        )
        start += size
    return state


def assert_same_least_squares(factor, plain_residual):
    """The factor has the cost, gradient and Gauss-Newton Hessian of `plain_residual(state)`."""
    jacobian, negative = factor.linearize(values_of(STATE)).jacobian()
    expected = numerical_jacobian(
        lambda step: plain_residual(moved(factor.keys(), step)), jacobian.shape[1]
    )
    residual = plain_residual(STATE)
    scale = np.linalg.norm(expected, axis=0).clip(1e-2)
    jacobian, expected = jacobian / scale, expected / scale
    assert factor.error(values_of(STATE)) == pytest.approx(residual @ residual / 2, rel=1e-10)
    assert negative @ negative == pytest.approx(residual @ residual, rel=1e-10)
    np.testing.assert_allclose(jacobian.T @ jacobian, expected.T @ expected, atol=1e-5)
    np.testing.assert_allclose(-jacobian.T @ negative, expected.T @ residual, atol=1e-4)


def seen(chain, state, count):
    points = (POINTS + np.tensordot(state[SHAPE], BASIS, 1))[:count]
    pose = chain.evaluate(values_of(state)).matrix()
    return LENS.project(transform(pose, points), state[INTRINSICS])


def test_a_chain_is_the_product_of_its_links():
    expected = invert(STATE[TOOL] @ STATE[CAMERA]) @ STATE[TARGET]
    for name in ("eye-in-hand", "held robot"):
        np.testing.assert_allclose(CHAINS[name].evaluate(values_of(STATE)).matrix(), expected)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("count", [4, 25, 50])
@pytest.mark.parametrize("intrinsics", [INTRINSICS, STATE[INTRINSICS]], ids=["free", "held"])
def test_view_factor_equals_one_residual_a_point(chain, count, intrinsics):
    chain = CHAINS[chain]
    pixels = seen(chain, STATE, count) + NOISE[:count]
    shape = (SHAPE, BASIS[:, :count])
    factor = view_factor(chain, LENS, intrinsics, POINTS[:count], pixels, 0.3, shape=shape)
    assert_same_least_squares(factor, lambda s: (seen(chain, s, count) - pixels).ravel() / 0.3)


@pytest.mark.parametrize("counts", [(4, 25, 9), (60, 45, 75)], ids=["few points", "many"])
def test_views_that_share_their_work_equal_single_ones_in_any_order(counts):
    shuffler = np.random.default_rng(2)
    views = [
        (
            chain,
            shuffler.uniform(-0.3, 0.3, (n, 3)),
            shuffler.uniform(0, 900, (n, 2)),
            shuffler.normal(size=(2, n, 3)),
        )
        for chain, n in zip(CHAINS.values(), counts, strict=True)
    ]
    together = view_factors(views, LENS, INTRINSICS, 100.0, shape=SHAPE)
    changes = [
        {},
        {TOOL: STATE[OTHER_TOOL]},
        {SHAPE: -STATE[SHAPE]},
        {INTRINSICS: STATE[INTRINSICS] * 1.1},
    ]
    for values in (values_of(STATE | change) for change in changes):
        for factor, (chain, points, pixels, basis) in zip(together[::-1], views[::-1], strict=True):
            alone = view_factor(
                chain, LENS, INTRINSICS, points, pixels, 100.0, shape=(SHAPE, basis)
            )
            assert factor.error(values) == pytest.approx(alone.error(values))
            expected = alone.linearize(values).augmentedInformation()
            scale = np.sqrt(np.outer(*[np.diag(expected)] * 2))
            np.testing.assert_allclose(
                factor.linearize(values).augmentedInformation() / scale, expected / scale, atol=1e-9
            )


def test_view_factor_names_wrong_shapes():
    with pytest.raises(ValueError, match=r"got \(50, 3\) and \(49, 2\)"):
        view_factor(CHAINS["eye-in-hand"], LENS, INTRINSICS, POINTS, NOISE[1:], 0.3)


def track_pixels(state):
    poses = [invert(state[tool] @ state[CAMERA]) for tool in (TOOL, OTHER_TOOL)]
    points = np.vstack([transform(pose, state[LANDMARK][None]) for pose in poses])
    return LENS.project(points, state[INTRINSICS])


def track_of(pixels):
    chains = [Chain(tool, CAMERA).inverse() for tool in (TOOL, OTHER_TOOL)]
    return track_factor(LANDMARK, chains, LENS, INTRINSICS, pixels, 0.3)


def test_track_factor_equals_one_residual_an_observation():
    pixels = track_pixels(STATE) + NOISE[:2]
    assert_same_least_squares(track_of(pixels), lambda s: (track_pixels(s) - pixels).ravel() / 0.3)


@pytest.mark.parametrize("kind", ["view", "track"])
def test_an_outlier_pulls_less_the_further_it_is(kind):
    def gradient(residual):
        chain = CHAINS["eye-in-hand"]
        pixels = seen(chain, STATE, 50) if kind == "view" else track_pixels(STATE)
        pixels[1, 0] += residual
        factor = (
            view_factor(chain, LENS, INTRINSICS, POINTS, pixels, 0.3, shape=(SHAPE, BASIS))
            if kind == "view"
            else track_of(pixels)
        )
        jacobian, negative = factor.linearize(values_of(STATE)).jacobian()
        numerical = numerical_jacobian(
            lambda step: factor.error(values_of(moved(factor.keys(), step))),
            jacobian.shape[1],
            step=1e-7,
        )
        np.testing.assert_allclose(-jacobian.T @ negative, numerical, rtol=1e-4, atol=1e-3)
        return np.linalg.norm(numerical)

    assert gradient(50.0) == pytest.approx(gradient(5.0) / 10, rel=1e-3)


def scaled_pose(scale):
    pose = exp_pose([0.3, 0.1, -0.2, 0.2, -0.1, 0.3])
    derivative = np.concatenate([np.zeros(3), pose[:3, :3].T @ pose[:3, 3]])[:, None]
    pose[:3, 3] *= scale[0]
    return pose, derivative


def screw_by_sum(parameters):
    twist = np.array([0.3, -0.2, 0.5, 1.0, 0.4, -0.7])
    return exp_pose(twist * (1.0 + parameters.sum())), np.outer(twist, np.ones(len(parameters)))


@pytest.mark.parametrize(
    "factor",
    [
        pose_factor(CHAINS["eye-to-hand"], exp_pose([0.3, 0.2, -1, 0, 0, 1]), WHITENING),
        pose_factor(
            Chain(TOOL, CAMERA).inverse() @ Chain(OTHER_TOOL, CAMERA),
            PoseModel(SCALE, scaled_pose),
            WHITENING,
        ),
        point_factor(Chain(TOOL, TARGET), POINTS[0], POINTS[1], WHITENING[:2, :3]),
        pose_factor(
            CHAINS["eye-to-hand"],
            PoseModel(LANDMARK, lambda t: (exp_pose([0, 0, 0, *t]), np.eye(6)[:, 3:])),
            WHITENING,
            correction=PoseModel(SHAPE, screw_by_sum),
            scale_key=SCALE,
        ),
    ],
    ids=["pose", "scaled motion", "point", "corrected and scaled"],
)
def test_measurement_jacobians_match_numerical_ones(factor):
    assert_same_least_squares(factor, lambda state: factor.unwhitenedError(values_of(state)))


@pytest.mark.parametrize("integer", [np.int64, np.uint64, np.int32])
def test_keys_may_be_numpy_integers(integer):
    def factors(key):
        chain = Chain(key(TOOL), key(CAMERA)).inverse() @ Chain(key(TARGET))
        lens, pixels = (LENS, key(INTRINSICS)), NOISE + 500.0
        model = PoseModel(key(SCALE), lambda scale: (STATE[TARGET], np.ones((6, 1))))
        return [
            view_factor(chain, *lens, POINTS, pixels, 1.0, shape=(key(SHAPE), BASIS)),
            *view_factors([(chain, POINTS, pixels, BASIS)], *lens, 1.0, shape=key(SHAPE)),
            track_factor(key(LANDMARK), [chain], *lens, pixels[:1], 1.0),
            pose_factor(chain, model, WHITENING),
        ]

    for given, plain in zip(factors(integer), factors(int), strict=True):
        assert given.keys() == plain.keys()
        systems = [
            factor.linearize(values_of(STATE)).augmentedJacobian() for factor in (given, plain)
        ]
        np.testing.assert_array_equal(*systems)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("count", [1, 50])
def test_depth_factor_equals_one_residual_a_point(chain, count):
    whitening = np.triu(np.random.default_rng(3).normal(size=(count, count)))

    def depths(state):
        points = (POINTS + np.tensordot(state[SHAPE], BASIS, 1))[:count]
        z = transform(CHAINS[chain].evaluate(values_of(state)).matrix(), points)[:, 2]
        return (1.0 + state[DEPTH][0]) * z + state[DEPTH][1]

    measured, shape = depths(STATE) + NOISE[:count, 0], (SHAPE, BASIS[:, :count])
    factor = depth_factor(CHAINS[chain], POINTS[:count], measured, whitening, DEPTH, shape=shape)
    assert_same_least_squares(factor, lambda state: whitening @ (depths(state) - measured))


def test_floor_factor_sees_tilt_and_height_only():
    sigmas = np.array([0.1, 0.2, 0.3])
    factor = floor_factor(Chain(TOOL, CAMERA), 0.4, sigmas)

    def residual(state):
        x, y, _, height = (state[TOOL] @ state[CAMERA])[2]
        return np.array([y, -x, height - 0.4]) / sigmas

    assert_same_least_squares(factor, residual)
    on_floor = {TOOL: exp_pose([0, 0, 2, 3, 4, 0.4]), CAMERA: np.eye(4)}
    assert factor.error(values_of(on_floor)) == pytest.approx(0.0, abs=1e-20)


@pytest.mark.parametrize("count", [4, 50])
def test_a_readout_moves_each_pixel_by_its_skew(count):
    chain, skew = CHAINS["eye-in-hand"], NOISE[::-1][:count] * 500.0
    pixels = seen(chain, STATE, count) + STATE[READOUT] * skew + NOISE[:count]
    factor = view_factor(
        chain,
        LENS,
        INTRINSICS,
        POINTS[:count],
        pixels,
        0.3,
        shape=(SHAPE, BASIS[:, :count]),
        readout=(READOUT, skew),
    )
    assert_same_least_squares(
        factor, lambda s: (seen(chain, s, count) + s[READOUT] * skew - pixels).ravel() / 0.3
    )


def test_a_readout_moves_a_track_likewise():
    chains = [Chain(tool, CAMERA).inverse() for tool in (TOOL, OTHER_TOOL)]
    skew = NOISE[2:4] * 500.0

    def predicted(state):
        points = [transform(chain.matrix(state), state[LANDMARK][None])[0] for chain in chains]
        return LENS.project(np.array(points), state[INTRINSICS]) + state[READOUT] * skew

    pixels = predicted(STATE) + NOISE[:2]
    factor = track_factor(LANDMARK, chains, LENS, INTRINSICS, pixels, 0.3, readout=(READOUT, skew))
    assert_same_least_squares(factor, lambda state: (predicted(state) - pixels).ravel() / 0.3)


def test_a_stretch_divides_the_lengths_of_a_residual():
    chain, measured = Chain(TOOL).inverse() @ Chain(OTHER_TOOL), exp_pose([0.1] * 6)

    def in_unit(state, angles, lengths):
        return np.repeat([1.0, 1.0 / (1.0 + state[DEPTH][0])], [angles, lengths])

    def step(state):
        gap = gtsam.Pose3(invert(measured) @ chain.matrix(state))
        return WHITENING @ (gtsam.Pose3.Logmap(gap) * in_unit(state, 3, 3))

    def floor(state):
        x, y, _, height = state[TOOL][2]
        return np.array([y, -x, height - 0.4]) * in_unit(state, 2, 1) / 0.1

    assert_same_least_squares(pose_factor(chain, measured, WHITENING, stretch_key=DEPTH), step)
    on_floor = floor_factor(Chain(TOOL), 0.4, np.full(3, 0.1), stretch_key=DEPTH)
    assert_same_least_squares(on_floor, floor)
