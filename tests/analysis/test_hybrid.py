"""The hybrid B against the localised sample covariance, formed from the members with numpy alone."""

import netCDF4
import numpy as np
import pytest
from cases import analyse, linear_water, write_background, write_case
from scipy.ndimage import gaussian_filter

import parda
from parda.errors import InputError
from parda.parallel.communicator import Communicator
from parda.report.page import write_report

AXES = {"longitude": np.arange(41) / 2, "latitude": np.arange(37) / 2 + 20, "depth": np.arange(5) * 50.0 + 10}
K, J, I, KM, COUNT = 2, 18, 20, 200.0, 6  # noqa: E741
ROW = (AXES["longitude"][I], AXES["latitude"][J], AXES["depth"][K], "potential_temperature", 21.8 + 0.5, 0.3)
ENSEMBLE = f'[ensemble]\nfiles = ["member*.nc"]\nweight = 1\nlocalisation_km = {KM}\n[output]\nkeep_volume = false\n'


def case_with_members(folder, rows=(ROW,), every=1):
    """The case, and the members' perturbations of T and S."""
    noise = np.random.default_rng(0).normal(size=(2, COUNT, 5, 37, 41))
    changes = gaussian_filter(noise, (0, 0, 1, 4, 4)) * np.reshape([12, 2], (2, 1, 1, 1, 1))
    path = write_case(folder, rows, ENSEMBLE, **AXES)

    def write():
        axes = AXES | {name: AXES[name][::every] for name in ("longitude", "latitude")}
        for n, change in enumerate(changes.swapaxes(0, 1)[..., ::every, ::every]):
            write_background(folder / f"member{n}.nc", water=lambda z, x=change: np.array(linear_water(z)) + x, **axes)

    Communicator.world().on_root(write)
    return path, changes - changes.mean(axis=1, keepdims=True)


def localised(perturbations, vertical_m=np.inf):
    """The covariance of T and S with T at the observation."""
    longitude, latitude = np.radians(np.meshgrid(AXES["longitude"], AXES["latitude"]))
    cosine = np.sin(latitude) * np.sin(latitude[J, I])
    cosine += np.cos(latitude) * np.cos(latitude[J, I]) * np.cos(longitude - longitude[J, I])
    apart = (6371 * np.arccos(np.minimum(cosine, 1)) / KM) ** 2 + ((AXES["depth"] - ROW[2]) / vertical_m)[
        :, None, None
    ] ** 2
    return np.einsum("vmkji,m->vkji", perturbations, perturbations[0, :, K, J, I]) / (COUNT - 1) * np.exp(-apart / 2)


def misses(result, column):
    expected = column * 0.5 / (column[0, K, J, I] + 0.3**2)
    found = np.array([result.increment(name) for name in ("temperature", "salinity")])
    return np.abs(found - expected).max(axis=(1, 2, 3)) / np.abs(expected).max(axis=(1, 2, 3))


@pytest.mark.parallel
@pytest.mark.parametrize("vertical_m", [None, 80])
def test_one_value_gives_the_localised_sample_covariance(shared_path, vertical_m):
    path, perturbations = case_with_members(shared_path)
    result = analyse(path, ensemble__vertical_m=vertical_m or False)
    print(found := misses(result, localised(perturbations, vertical_m or np.inf)))
    assert found.max() < 0.05
    assert result.summary["ensemble"]["members"] == COUNT


def test_the_members_own_sea_level_and_currents_are_localised_too(tmp_path):
    path, perturbations = case_with_members(tmp_path)
    others = gaussian_filter(np.random.default_rng(1).normal(size=(3, COUNT, 5, 37, 41)), (0, 0, 1, 4, 4))
    others[0] = others[0, :, :1]
    for n in range(COUNT):
        with netCDF4.Dataset(tmp_path / f"member{n}.nc", "a") as file:
            file.createVariable("ssh", "f8", ("lat", "lon"))[:] = others[0, n, 0]
            for name, values in zip("uv", others[1:, n], strict=True):
                file.createVariable(name, "f8", ("depth", "lat", "lon"))[:] = values
    column = localised(np.concatenate([perturbations, others - others.mean(axis=1, keepdims=True)]))
    expected = column * 0.5 / (column[0, K, J, I] + 0.3**2)
    result = analyse(path)
    assert np.abs(result.increment("ssh") - expected[2, 0]).max() < 0.05 * np.abs(expected[2]).max()
    # Geostrophy adds the localisation's own slope to the currents, so it is off here.
    result = analyse(path, balance__velocity=False)
    for name, axis, exact in (("u", 2, expected[3]), ("v", 1, expected[4])):
        at_faces = (exact + np.roll(exact, -1, axis)) / 2
        print(name, miss := np.abs(result.increment(name) - at_faces).max() / np.abs(exact).max())
        assert miss < 0.05


def test_coarser_members_are_interpolated(tmp_path):
    path, perturbations = case_with_members(tmp_path, every=2)
    for axis in (-1, -2):
        coarse = np.moveaxis(perturbations, axis, 0)
        coarse[1::2] = (coarse[:-1:2] + coarse[2::2]) / 2
    assert misses(analyse(path), localised(perturbations)).max() < 0.01


@pytest.mark.parametrize("method", ["dual-cg", "psas", "cg"])
def test_the_hybrid_is_the_weighted_sum_and_matches_a_dense_solve(tmp_path, method):
    places = [(K, J, I), (1, J + 2, I - 3), (3, J - 1, I + 1)]
    rows = [
        (
            AXES["longitude"][i],
            AXES["latitude"][j],
            AXES["depth"][k],
            ROW[3],
            linear_water(AXES["depth"][k])[0] + d,
            0.3,
        )
        for (k, j, i), d in zip(places, (0.5, -0.3, 0.2), strict=True)
    ]
    path, _ = case_with_members(tmp_path, rows)
    columns = 0
    for weight, share in ((0, 0.7), (1, 0.3)):
        B = parda.Covariance(parda.load_case(path, {"ensemble.weight": weight, "covariance.adapt": False}))
        impulses = np.zeros((3, 5, 37, 41))
        impulses[range(3), *np.transpose(places)] = 1
        columns += share * np.array([B.apply({"temperature": each})["temperature"] for each in impulses])
    weights = np.linalg.solve(columns[:, *np.transpose(places)] + 0.09 * np.eye(3), [0.5, -0.3, 0.2])
    result = analyse(path, ensemble__weight=0.3, solver__method=method, solver__tolerance=1e-9)
    np.testing.assert_allclose(result.increment("temperature"), np.tensordot(weights, columns, 1), atol=1e-6)


def test_weight_zero_keeps_the_static_bits_and_the_report_shows_a_hybrid(tmp_path):
    path, _ = case_with_members(tmp_path)
    assert "50% of B is the covariance of 6" in write_report(analyse(path, ensemble__weight=0.5).directory).read_text()
    unweighted = analyse(path, ensemble__weight=0).increment("temperature")
    path.write_text(path.read_text().replace(ENSEMBLE, ""))
    assert analyse(path).increment("temperature").tobytes() == unweighted.tobytes()


def test_variances_alone_scale_the_static_correlations(tmp_path):
    path = write_case(tmp_path, [ROW], ENSEMBLE, **AXES)
    for n, change in enumerate([-0.2, 0, 0.2]):
        write_background(tmp_path / f"member{n}.nc", water=lambda z, x=change: (linear_water(z)[0] + x, 35), **AXES)
    found = analyse(path, ensemble__use="variances").increment("temperature")
    assert found[K, J, I] == pytest.approx(0.5 * 0.04 / (0.04 + 0.09), rel=0.01)
    assert abs(found[K, J, I + 15]) < 0.3 * found[K, J, I]


def test_members_without_spread_are_refused(tmp_path):
    path = write_case(tmp_path, [ROW], ENSEMBLE, **AXES)
    for n in range(3):
        write_background(tmp_path / f"member{n}.nc", **AXES)
    with pytest.raises(InputError, match="no spread"):
        analyse(path)
