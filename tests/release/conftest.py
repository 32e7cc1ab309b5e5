import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.release.surface import untidy_files


@pytest.fixture(scope="session")
def untidy(tmp_path_factory):
    """By kind of file: its path, and the options that read it."""
    return untidy_files(tmp_path_factory.mktemp("untidy"))


@pytest.fixture(scope="session")
def land(tmp_path_factory):
    """A made-up year on a grid of two biomes, with a frozen January."""
    dims, path = ("time", "lat", "lon"), tmp_path_factory.mktemp("land") / "land.nc"
    celsius = np.broadcast_to(np.linspace(-1, 25, 12)[:, None, None], (12, 2, 2))
    xr.Dataset(
        {
            "temperature": (dims, celsius, {"units": "degC"}),
            "moisture": (dims, np.full(celsius.shape, 0.2), {"units": "m3 m-3"}),
            "porosity": (dims[1:], np.full((2, 2), 0.5)),
            "biome": (dims[1:], [[1, 1], [2, 2]], {"flag_values": [1, 2], "flag_meanings": "south north"}),
        },
        {"time": pd.date_range("2001-01-01", periods=12, freq="MS"), "lat": [-45.0, 45], "lon": [90.0, 270]},
        {"title": "simulated"},
    ).to_netcdf(path, engine="h5netcdf")
    return path


@pytest.fixture(scope="session")
def scheduler():
    """A Dask client of one worker in this process."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
