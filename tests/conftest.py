import gc
import os
from pathlib import Path

import pytest

# No storage client may look beyond loopback, for credentials or to learn where it runs.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_GCE_CHECK="true", GCSFS_NO_TELEMETRY="true")
os.environ["MPLBACKEND"] = "Agg"
# Or else each process that a test starts would compile the package afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_collection_finish():
    """Searching all the imported modules for garbage, again and again, would slow every test."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real files, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("XGLMM_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real test files are absent; set XGLMM_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def bucket_options():
    """The storage options for s3://bucket, on a mock server on loopback."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": endpoint}
    s3fs.S3FileSystem(**options).mkdir("bucket")
    yield options
    server.stop()
