"""The files of `deploy/`, checked against their schemas, and their command lines run on loopback.

These tests stand in for Docker, Kubernetes and SLURM: they fill in the variables, and start the
processes. Most of their time goes on imports, so each cluster has one worker.
"""

import importlib.metadata
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import suppress
from pathlib import Path

import click
import jsonschema
import pytest
import s3fs
import xarray as xr
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, default_client
from distributed.system import MEMORY_LIMIT
from moto.server import ThreadedMotoServer

import xglmm
from xglmm.cli.options import connected

DEPLOY = Path(__file__).parents[1] / "deploy"
COMPOSE, CLUSTER, JOB = "compose.yaml", "kubernetes/cluster.yaml", "kubernetes/job.yaml"
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
# Only so that a hang ends.
PATIENCE = 240
BRIEFLY = ["--max-iter=3", "--tol=0"]
ARGUMENTS = ["scene.zarr", "result.zarr", "--endmembers=library.csv", *BRIEFLY]


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def container(role):
    [only] = role["spec"]["containers"]
    return only


def strict(schema):
    """Kubernetes drops the fields that a schema does not list. This one refuses them."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {key: strict(value) for key, value in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = strict(schema[key])
    return schema


def operator_schema(kind):
    path = importlib.metadata.distribution("dask-kubernetes").locate_file(f"{CRDS}/{kind}.yaml")
    crd = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    [version] = crd["versions"]
    schema = version["schema"]["openAPIV3Schema"]
    # The API server checks these three itself.
    schema["properties"] |= {
        "apiVersion": {"enum": [f"{crd['group']}/{version['name']}"]},
        "kind": {"enum": [crd["names"]["kind"]]},
        "metadata": {"properties": {"name": {"type": "string"}}, "required": ["name"]},
    }
    return jsonschema.Draft4Validator(strict(schema))


@pytest.fixture(scope="module")
def validators():
    compose = get_builtin_schema("vendor.compose-spec")
    return {
        COMPOSE: jsonschema.validators.validator_for(compose)(compose),
        CLUSTER: operator_schema("daskcluster"),
        JOB: operator_schema("daskjob"),
    }


@pytest.mark.parametrize("name", [COMPOSE, CLUSTER, JOB])
def test_a_file_fits_its_schema(validators, name):
    validators[name].validate(load(name))


@pytest.mark.parametrize(
    ("name", "right", "wrong", "complaint"),
    [
        (COMPOSE, "replicas:", "replica:", "'replica'"),
        (COMPOSE, "profiles: [job]", "profiles: job", "not of type 'array'"),
        (CLUSTER, "readinessProbe:", "readynessProbe:", "'readynessProbe' was unexpected"),
        (CLUSTER, "replicas: 2", "replicas: two", "not of type 'integer'"),
        (CLUSTER, "dask.org/v1", "dask.org/v2", "is not one of"),
        (JOB, "optional:", "optionl:", "'optionl' was unexpected"),
        (JOB, '"8786"', "8786", "not of type 'string'"),
    ],
)
def test_a_slip_does_not_fit(validators, name, right, wrong, complaint):
    document = yaml.safe_load((DEPLOY / name).read_text().replace(right, wrong))
    assert any(complaint in error.message for error in validators[name].iter_errors(document))


def test_the_job_has_the_same_cluster_and_waits_for_all_of_it():
    job, cluster = load(JOB), load(CLUSTER)
    specs = job["spec"]["cluster"]["spec"], cluster["spec"]
    for document, spec in zip((job, cluster), specs, strict=True):
        selector = spec["scheduler"]["service"]["selector"]
        assert selector.pop("dask.org/cluster-name") == document["metadata"]["name"]
    assert specs[0] == specs[1]
    replicas = cluster["spec"]["worker"]["replicas"]
    assert f"--wait-for-workers={replicas}" in container(job["spec"]["job"])["args"]


def test_the_service_leads_to_the_schedulers_ports():
    scheduler = load(CLUSTER)["spec"]["scheduler"]
    ports = {port["name"]: port["containerPort"] for port in container(scheduler)["ports"]}
    served = {port["name"]: ports[port["targetPort"]] for port in scheduler["service"]["ports"]}
    assert served == {"tcp-comm": 8786, "http-dashboard": 8787}


def test_no_port_is_published_beyond_localhost():
    services = load(COMPOSE)["services"].values()
    assert [port for one in services for port in one.get("ports", [])] == ["127.0.0.1:8787:8787"]
    assert load(CLUSTER)["spec"]["scheduler"]["service"]["type"] == "ClusterIP"


def test_the_image_runs_one_thread_as_an_ordinary_user():
    text = (DEPLOY / "Dockerfile").read_text()
    settings = " ".join(re.findall(r"^ENV (.*)", text, re.MULTILINE))
    variables = dict(setting.split("=") for setting in settings.split())
    assert int(re.findall(r"^USER (\d+)", text, re.MULTILINE)[-1]) > 0
    assert variables["OMP_NUM_THREADS"] == "1"
    assert f"warm_cache.py && chmod -R a+rwX {variables['NUMBA_CACHE_DIR']}\n" in text
    assert "!deploy/warm_cache.py" in (DEPLOY.parent / ".dockerignore").read_text()
    [extras] = re.findall(r"/src\[(.*)\]", text)
    offered = importlib.metadata.metadata("xglmm").get_all("Provides-Extra")
    assert set(extras.split(",")) <= set(offered)


def test_a_run_waits_for_its_workers():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        latecomer = threading.Timer(0.3, cluster.scale, [2])
        latecomer.start()
        with connected(cluster.scheduler_address, 2):
            assert len(default_client().nthreads()) == 2
        latecomer.join()


def test_waiting_needs_a_scheduler():
    with pytest.raises(click.UsageError, match="--scheduler"), connected(None, 2):
        pass


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with a tiny scene and its library."""
    folder = tmp_path_factory.mktemp("inputs")
    scene = xglmm.synthetic.dc0(shape=(8, 9)).isel(band=slice(None, None, 20)).compute()
    scene[["cube"]].drop_encoding().to_zarr(folder / "scene.zarr", zarr_format=2)
    scene.endmembers.swap_dims(band="wavelength").to_pandas().to_csv(folder / "library.csv")
    return folder


@pytest.fixture(scope="module")
def expected(inputs):
    """The abundances without a cluster."""
    cube = xglmm.open_cube(inputs / "scene.zarr")
    library = xglmm.open_endmembers(inputs / "library.csv")
    return xglmm.unmix(cube, library, max_iter=3, tol=0).abundances.load()


def assert_holds(store, expected, **options):
    abundances = xglmm.open_result(store, **options).abundances
    xr.testing.assert_allclose(abundances, expected, atol=1e-4)


@pytest.fixture
def data(inputs, tmp_path):
    return shutil.copytree(inputs, tmp_path / "data")


@pytest.fixture
def start(tmp_path):
    """Starts a process with a temporary folder of its own, as on another machine."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "DASK_"))}
    environment["AWS_EC2_METADATA_DISABLED"] = "true"
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    processes = []

    def start(command, variables=None, cwd=None):
        (own := tmp_path / f"process-{len(processes)}").mkdir()
        if command[0] == "dask":
            command = [*command, "--host=127.0.0.1"]
        if command[:2] == ["dask", "worker"]:
            command = [*command, "--dashboard-address=127.0.0.1:0"]
        variables = environment | {"TMPDIR": str(own)} | (variables or {})
        process = subprocess.Popen(command, env=variables, cwd=cwd or own, start_new_session=True)
        processes.append(process)
        return process

    yield start
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Loopback:
    """Free ports on this machine, in place of the scheduler's own."""

    def __init__(self):
        with socket.socket() as first, socket.socket() as second:
            for one in (first, second):
                one.bind(("127.0.0.1", 0))
            self.port, dashboard = first.getsockname()[1], second.getsockname()[1]
        self.address, self.dashboard = f"tcp://127.0.0.1:{self.port}", f"127.0.0.1:{dashboard}"

    def moved(self, command):
        moves = {"8786": self.port, ":8787": self.dashboard, "tcp://scheduler:8786": self.address}
        return [str(moves.get(word, word)) for word in command]

    def assert_worked(self, threads, memory):
        with Client(self.address) as client:
            workers = client.scheduler_info()["workers"].values()
            tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
        memory = min(memory, MEMORY_LIMIT)  # Dask allows no more than the machine has
        assert [(w["nthreads"], w["memory_limit"]) for w in workers] == [(threads, memory)]
        assert sum(tasks.values()) > 0


def test_compose_command_lines(start, data, expected):
    text, shell = (DEPLOY / COMPOSE).read_text(), {"XGLMM_WORKERS": "1"}
    text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: shell.get(m[1], m[2]), text)
    services, loopback = yaml.safe_load(text)["services"], Loopback()
    worker = services["worker"]
    start(loopback.moved(services["scheduler"]["command"]), cwd=data)
    start(loopback.moved(worker["command"]), cwd=data)
    job = start(loopback.moved(services["unmix"]["entrypoint"]) + ARGUMENTS, cwd=data)
    assert job.wait(PATIENCE) == 0
    assert_holds(data / "result.zarr", expected)
    limit = worker["deploy"]["resources"]["limits"]["memory"].replace("g", "GiB")
    loopback.assert_worked(threads=2, memory=parse_bytes(limit))


@pytest.fixture
def bucket_options(inputs):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    store = s3fs.S3FileSystem(**options)
    store.mkdir("deployed")
    store.put(f"{inputs}/", "deployed/", recursive=True)
    yield options
    server.stop()


def test_kubernetes_command_lines(start, bucket_options, expected):
    job = yaml.safe_load((DEPLOY / JOB).read_text().replace("YOUR_BUCKET", "deployed"))["spec"]
    cluster, loopback = job["cluster"]["spec"], Loopback()
    secrets = {
        "xglmm-storage": {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"},
    }

    def start_pod(role, **variables):
        pod = container(role)
        variables["AWS_ENDPOINT_URL"] = bucket_options["endpoint_url"]
        for source in pod.get("envFrom", []):
            variables |= secrets[source["secretRef"]["name"]]
        for entry in pod.get("env", []):
            if "valueFrom" in entry:
                kind, resource = entry["valueFrom"]["resourceFieldRef"]["resource"].split(".")
                entry = entry | {"value": str(parse_bytes(pod["resources"][kind][resource]))}
            variables[entry["name"]] = entry["value"]
        command = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], word) for word in pod["args"]]
        return start(loopback.moved(command), variables)

    container(job["job"])["args"] += [*BRIEFLY, "--wait-for-workers=1"]
    runner = start_pod(job["job"], DASK_SCHEDULER_ADDRESS=loopback.address)
    start_pod(cluster["scheduler"])
    start_pod(cluster["worker"], DASK_SCHEDULER_ADDRESS=loopback.address, DASK_WORKER_NAME="only")
    assert runner.wait(PATIENCE) == 0
    assert_holds("s3://deployed/result.zarr", expected, storage_options=bucket_options)
    assert s3fs.S3FileSystem(**bucket_options).exists("deployed/checkpoint.zarr/zarr.json")
    probe = container(cluster["scheduler"])["readinessProbe"]["httpGet"]["path"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{loopback.dashboard}{probe}") as response:
        assert response.status == 200
    loopback.assert_worked(threads=2, memory=8 * 2**30)


SRUN = """#!/usr/bin/env bash
while [[ $1 == --* ]]; do shift; done
for _ in $(seq "$SLURM_NTASKS"); do "$@" --host=127.0.0.1 & done
trap 'kill $(jobs -p); wait' TERM
wait
"""


@pytest.fixture
def sbatch(start, data, tmp_path):
    if sys.platform != "linux" or not shutil.which("openssl"):
        pytest.skip("the SLURM script needs Linux and openssl")
    script = DEPLOY / "unmix.sbatch"
    requested = dict(re.findall(r"^#SBATCH --(.*)=(.*)", script.read_text(), re.MULTILINE))
    variables = {
        "PATH": os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.defpath]),
        "SLURM_NTASKS": "1",
        "SLURM_CPUS_PER_TASK": requested["cpus-per-task"],
        "SLURM_MEM_PER_CPU": str(parse_bytes(f"{requested['mem-per-cpu']}iB") // 2**20),
        "XGLMM_SCHEDULER_HOST": "127.0.0.1",
    }

    def sbatch(srun):
        (tmp_path / "srun").write_text(srun)
        (tmp_path / "srun").chmod(0o755)
        status = start(["bash", script, *ARGUMENTS], variables, cwd=data).wait(PATIENCE)
        assert not list(data.glob(".xglmm-job-*")), "the job's key was left behind"
        return status

    return sbatch


def test_the_slurm_script(sbatch, data, expected, capfd):
    assert sbatch(SRUN) == 0
    assert_holds(data / "result.zarr", expected)
    assert re.search(r"Registered to:\s+tls://127\.0\.0\.1", capfd.readouterr().err)


def test_the_slurm_script_fails_if_its_workers_end_first(sbatch, data):
    assert sbatch("#!/bin/sh\n") != 0
    assert not (data / "result.zarr").exists()
