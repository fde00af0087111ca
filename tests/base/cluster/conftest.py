import logging

import pytest


@pytest.fixture(scope="package")
def cluster():
    """Two worker processes. A test asks for `client` to compute on them."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as workers:
        yield workers


@pytest.fixture
def client(cluster):
    with cluster.get_client() as own:
        own.wait_for_workers(2)
        yield own
