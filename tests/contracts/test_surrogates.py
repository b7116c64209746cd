import dataclasses
import pickle
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, svm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.pipeline import make_pipeline

from pypsa_benders.errors import InputError
from pypsa_benders.priority.surrogates import (
    MLP,
    SURROGATES,
    SVR,
    InverseDistance,
    Lasso,
    Nearest,
    Regressor,
    check_surrogate,
    make_surrogate,
)

pytestmark = pytest.mark.filterwarnings("error")


class LeastSquares:
    """A user's surrogate that knows nothing of scikit-learn: its fit returns None, its predict a column."""

    def fit(self, X, y):
        self.slope = np.linalg.lstsq(X, y)[0]

    def predict(self, X):
        return (X @ self.slope)[:, None]


DEFAULTS = {name: name for name in SURROGATES} | {
    "trees": ExtraTreesRegressor(n_estimators=5),
    "own": LeastSquares(),
}
PAPER = {f"paper {kind.__name__}": kind.paper() for kind in (Nearest, InverseDistance, Lasso, SVR, MLP)}


def usable(spec):
    if spec == "mlp" or isinstance(spec, MLP):
        pytest.importorskip("torch")
    return spec


@pytest.fixture(params=DEFAULTS)
def default(request):
    return usable(DEFAULTS[request.param])


@pytest.fixture(params=DEFAULTS | PAPER)
def spec(request):
    return usable((DEFAULTS | PAPER)[request.param])


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def sample(rows, columns=3, seed=0):
    X = np.random.default_rng(seed).uniform(0, 1e3, (rows, columns))
    return X, 4e10 - 1e6 * X @ np.linspace(1, 2, columns)


def estimates(spec, X, y, points, seed=0):
    surrogate = make_surrogate(spec, seed)
    surrogate.fit(X, y)
    return surrogate.predict(points)


@pytest.mark.parametrize(("rows", "columns"), [(1, 100), (2, 1), (5, 100), (60, 100)])
def test_one_finite_estimate_a_row_and_the_data_stay(spec, rows, columns, capfd):
    (X, y), (points, _) = sample(rows, columns), sample(4, columns, seed=1)
    for array in (X, y, points):
        array.flags.writeable = False
    found = estimates(spec, X, y, points)
    assert found.shape == (4,)
    assert np.isfinite(found).all()
    assert capfd.readouterr() == ("", "")


def test_a_fit_forgets_the_last_and_keeps_its_own_data(spec):
    (X, y), (points, _) = sample(20), sample(4, seed=1)
    expected = estimates(spec, X, y, points)
    surrogate = make_surrogate(spec, 0)
    surrogate.fit(*sample(7, seed=2))
    surrogate.fit(X, y)
    X[:], y[:] = 0, 0
    assert_array_equal(surrogate.predict(points), expected)


def test_a_copy_of_a_fitted_surrogate_is_unfitted(spec):
    X, y = sample(6)
    fitted = make_surrogate(spec, 0).fit(X, y)
    before = fitted.predict(X)
    twin = make_surrogate(fitted, 0)
    with pytest.raises(InputError, match="not fitted"):
        twin.predict(X)
    twin.fit(X, -y)
    assert_array_equal(fitted.predict(X), before)


@pytest.mark.parametrize("name", SURROGATES)
def test_a_fitted_surrogate_pickles(name):
    X, y = sample(6)
    fitted = make_surrogate(usable(name), 0).fit(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))


@pytest.mark.parametrize("rows", [1, 7])
def test_a_constant_cost_is_returned(default, rows):
    assert_allclose(estimates(default, sample(rows)[0], np.full(rows, 0.1), sample(3, seed=1)[0]), 0.1)


def test_estimates_beat_the_mean(default):
    (X, y), (points, exact) = sample(60), sample(50, seed=1)
    assert np.mean((estimates(default, X, y, points) - exact) ** 2) < 0.4 * exact.var()


def test_units_do_not_matter(default):
    (X, y), (points, _) = sample(20), sample(5, seed=1)
    assert_allclose(estimates(default, X / 1024, y / 2**20, points / 1024) * 2**20, estimates(default, X, y, points))


def test_a_column_of_solver_noise_does_not_blow_up(default):
    if isinstance(default, LeastSquares):
        default = linear_model.Ridge()
    X, y = sample(8)
    X = np.column_stack([X, 1e-9 * (y - y.min()) / np.ptp(y)])
    moved = X + np.array([0, 0, 0, 1e-3])
    assert_allclose(estimates(default, X, y, moved), estimates(default, X, y, X), atol=1e-3 * y.std())


@pytest.mark.parametrize(
    ("X", "y", "cause"),
    [
        ([1, 2], [1, 2], "2-dimensional"),
        ([[1], [2]], [1], "2 rows and y has 1"),
        (np.empty((0, 2)), [], "at least one row"),
        ([[1], [2]], [1, np.nan], "y must be finite"),
    ],
)
def test_bad_data_is_named(X, y, cause):
    with pytest.raises(InputError, match=cause):
        Nearest().fit(X, y)


def test_nearest_is_euclidean_in_the_given_units_and_prefers_the_latest():
    nearest = Nearest().fit([[0, 0], [100, 1]], [1, 2])
    assert_array_equal(nearest.predict([[40, 1], [60, 0], [50, 0.5]]), [1, 2, 2])
    assert_array_equal(Nearest().fit([[3, 3], [5, 0]], [1, 2]).predict([[0, 0]]), [1])


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_inverse_distance_by_hand(unit):
    X, y = unit * np.array([[0.0, 0], [9, 12]]), [10, 43]
    points = unit * np.array([[3.0, 4], [0, 0], [9, 12]])
    assert_allclose(InverseDistance().fit(X, y).predict(points), [(32 * 10 + 43) / 33, 10, 43])
    assert_allclose(InverseDistance(power=1).fit(X, y).predict(points), [(2 * 10 + 43) / 3, 10, 43])
    assert_allclose(InverseDistance(power=5000).fit(X, y).predict(points), [10, 10, 43])


def test_inverse_distance_averages_a_repeated_candidate():
    assert_array_equal(InverseDistance().fit([[1], [1], [2]], [4, 6, 99]).predict([[1]]), [5])


def test_lasso_shrinks_the_slope_by_alpha():
    X, y = [[-1], [1]], [7, 13]
    assert_allclose(Lasso.paper().fit(X, y).predict([[2]]), 10 + 2 * (3 - 0.5))
    assert_allclose(Lasso(alpha=0.5).fit(X, y).predict([[2]]), 10 + 2 * 3 * (1 - 0.5))


def test_the_papers_svr_is_scikit_learns_on_raw_data():
    X, y = sample(12)
    y = y / 1e9
    assert_allclose(SVR.paper().fit(X, y).predict(X), svm.SVR(C=1, epsilon=0.1).fit(X, y).predict(X))


def test_the_papers_settings_can_be_changed():
    assert MLP.paper() == MLP(hidden=5, epochs=10, batch_size=16, learning_rate=0.001, scale=False)
    assert SVR.paper(C=3, scale=True) == SVR(C=3, epsilon=0.1)
    assert InverseDistance.paper().power == 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        Lasso().alpha = 1


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (InverseDistance, "power", 0),
        (InverseDistance, "power", np.inf),
        (Lasso, "alpha", "0.5"),
        (Lasso.paper, "alpha", -1),
        (Lasso, "scale", "no"),
        (SVR, "C", np.nan),
        (SVR, "epsilon", -0.1),
        (SVR, "kernel", "round"),
        (MLP, "hidden", 2.5),
        (MLP, "epochs", True),
        (MLP, "batch_size", 0),
        (MLP, "learning_rate", None),
        (MLP, "seed", -1),
    ],
)
def test_a_bad_setting_is_named(kind, name, value):
    with pytest.raises(InputError, match=f"^{name} of"):
        kind(**{name: value})


def test_the_mlp_learns_a_kink(torch):
    X = np.linspace(-1, 1, 32)[:, None]
    assert_allclose(MLP(hidden=16, epochs=100).fit(X, abs(X[:, 0])).predict(X), abs(X[:, 0]), atol=0.05)


def test_the_mlp_leaves_torch_as_it_was(torch):
    X, y = sample(20)
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    expected = estimates("mlp", X, y, X)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads
    with torch.inference_mode():
        assert_array_equal(estimates("mlp", X, y, X), expected)


@pytest.mark.parametrize(
    "build",
    [
        lambda seed: MLP(seed=seed),
        lambda seed: ExtraTreesRegressor(3, random_state=seed),
        lambda seed: make_pipeline(ExtraTreesRegressor(3, random_state=seed)),
    ],
    ids=["mlp", "trees", "pipeline"],
)
def test_the_seed_of_the_run_counts_unless_the_surrogate_has_one(build):
    data = (*sample(20), sample(5, seed=1)[0])
    unseeded = usable(build(None))
    assert not np.array_equal(estimates(unseeded, *data, seed=1), estimates(unseeded, *data, seed=2))
    assert_array_equal(estimates(build(1), *data, seed=2), estimates(unseeded, *data, seed=1))


@pytest.mark.parametrize("own", [LeastSquares(), make_pipeline(ExtraTreesRegressor(3))])
def test_a_users_object_is_never_changed(own):
    X, y = sample(8)
    before = pickle.dumps(own)
    estimates(own, X, y, X)
    Regressor(own).fit(X, y)
    assert pickle.dumps(own) == before


def test_a_users_object_sees_scaled_data_unless_told_otherwise():
    X, y = [[1], [3]], [12, 16]
    assert_allclose(estimates(LeastSquares(), X, y, [[5]]), 20)
    assert_allclose(estimates(Regressor(LeastSquares(), scale=False), X, y, [[5]]), 30)


def test_a_users_warnings_are_hidden_only_during_the_fit():
    X, y = sample(10, 30)
    filters = list(warnings.filters)
    assert np.isfinite(estimates(linear_model.Lasso(alpha=1e-9, max_iter=1), X, y, X)).all()
    assert warnings.filters == filters


def test_a_bad_surrogate_is_named():
    locked = LeastSquares()
    locked.lock = threading.Lock()
    for spec, cause in [
        ("kriging", "Unknown surrogate 'kriging'.*'nearest', 'idw', 'lasso', 'svr', 'mlp'"),
        (Nearest, r"Pass Nearest\(\)"),
        (svm.SVR, "not a class"),
        (3, "int given has no fit and no predict"),
        (make_pipeline("passthrough"), "has no predict"),
        (locked, "cannot be copied"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_surrogate(spec)


@pytest.mark.parametrize("spec", ["mlp", MLP.paper()], ids=["name", "object"])
def test_the_mlp_without_torch_says_what_to_install(spec, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"pypsa-benders\[torch\]"):
        check_surrogate(spec)


def test_geometric_surrogates_import_neither_scikit_learn_nor_torch():
    script = (
        "import sys; from pypsa_benders.priority.surrogates import make_surrogate;"
        "make_surrogate('idw', 0).fit([[1]], [1]).predict([[2]]);"
        "print({'sklearn', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
