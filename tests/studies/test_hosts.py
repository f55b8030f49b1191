"""One process's failure ends all of them, and SLURM is read as JAX reads it."""

import collections
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax._src.clusters import SlurmCluster

import holojax as hj
from holojax.studies import hosts
from tests.support.sweeps import arguments, chunks, free_port

PROGRAM = """
import os, signal, sys, time
from holojax.cli.main import main
from holojax.studies import hosts

hosts._GRACE_SECONDS, hosts._HEARTBEAT_SECONDS = {grace}, {heartbeat}
address, me = sys.argv[1], int(sys.argv[2])

def fail(error):
    raise error

def chunks():
    while True:
        time.sleep(0.01)
        hosts.stop_if_failed()

def stuck():
    time.sleep(1000)
"""
CONNECT = "hosts.connect(address, 2, me, None)\n"


def run_two(body, grace=60, heartbeat=30):
    """Each process's exit status and errors."""
    program = PROGRAM.format(grace=grace, heartbeat=heartbeat) + body
    address = f"127.0.0.1:{free_port([0])}"
    command = [sys.executable, "-c", program, address]
    both = [subprocess.Popen([*command, i], stderr=subprocess.PIPE, text=True) for i in "01"]
    try:
        errors = [process.communicate(timeout=200)[1] for process in both]
    finally:
        for process in both:
            process.kill()
    return [process.returncode for process in both], errors


@pytest.mark.slow
def test_any_error_stops_the_others_work_and_so_does_an_exit():
    body = """
for bad, error in enumerate([MemoryError(), KeyboardInterrupt(), RuntimeError("no room")]):
    try:
        hosts.together(lambda: fail(error) if me == bad % 2 else chunks())
    except BaseException as caught:
        print(repr(caught), file=sys.stderr)
    assert hosts.together(lambda: hosts.stop_if_failed() or me) == [0, 1]
fail(KeyError("between sweeps")) if me else hosts.together(chunks)
"""
    codes, errors = run_two(CONNECT + body)
    assert codes == [1, 1]
    assert "process 0: MemoryError" in errors[1] and "process 0: RuntimeError: no room" in errors[1]
    assert "process 1: KeyboardInterrupt" in errors[0]
    assert "process 1: KeyError: 'between sweeps'" in errors[0]


@pytest.mark.slow
def test_a_process_deep_in_one_call_is_ended_with_the_cause():
    body = "hosts.together(lambda: stuck() if me else fail(MemoryError('8 GB')))"
    codes, errors = run_two(CONNECT + body, grace=0.5)
    assert codes == [1, 1]
    assert all("holojax: process 0: MemoryError: 8 GB" in text for text in errors)


def test_a_study_file_that_one_host_lacks_ends_the_command_on_all(tmp_path):
    body = f"""
flags = ["--coordinator", address, "--processes", "2", "--process-id", str(me)]
sys.exit(main(["sweep", *["absent.toml"] * me, "--out", {str(tmp_path)!r}, *flags]))
"""
    codes, errors = run_two(body)
    assert all(code > 0 for code in codes)
    assert "holojax: process 1: " in errors[0] and "absent.toml" in errors[0]


@pytest.mark.slow
def test_a_sweep_that_runs_out_of_memory_on_one_host_keeps_its_chunks(tmp_path):
    body = f"""
from holojax.io.sweeps.chunks import Chunks

write, room = Chunks.write, [1, 2]
if me:
    Chunks.write = lambda *given: write(*given) if room and room.pop() else fail(MemoryError())
flags = ["--coordinator", address, "--processes", "2", "--process-id", str(me)]
sys.exit(main([*{arguments(tmp_path)!r}, *flags]))
"""
    codes, errors = run_two(body, grace=2)
    assert all(codes) and "holojax: process 1: MemoryError" in errors[0]
    with hj.open_results(tmp_path) as data:
        assert len(chunks(tmp_path)) >= 2 and data["finished"].any()


def test_a_killed_process_ends_the_other():
    body = "hosts.together(lambda: os.kill(os.getpid(), signal.SIGKILL) if me else stuck())"
    codes, errors = run_two(CONNECT + body, heartbeat=5)
    assert codes[0] and codes[1] == -signal.SIGKILL
    assert re.search(r"stopped sending heartbeats\):\s+\S*1\b", errors[0])


@pytest.fixture
def slurm(monkeypatch):
    """Joins a mock job with some more variables, and gives what JAX was told."""
    told = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: told.update(k, given=a))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(hosts, "_check_free", lambda address: told.update(checked=address))
    job = {"JOB_ID": "123456", "STEP_NODELIST": "n1", "NTASKS": "4", "PROCID": "0", "LOCALID": "1"}

    def join(flags=(None, None, None), **more):
        monkeypatch.setattr(os, "environ", {f"SLURM_{k}": v for k, v in job.items()} | more)
        hosts.connect(*flags, None)
        return told

    join.job = job
    return join


@pytest.mark.parametrize("nodes", ["n001", "n001,m2", "n[001-015],m2", "n[001,007-015],m[2-3]"])
@pytest.mark.parametrize("port", ["", "5000"])
def test_slurm_is_read_as_jax_reads_it(slurm, nodes, port):
    told = slurm(SLURM_STEP_NODELIST=nodes, JAX_COORDINATOR_PORT=port)
    address = SlurmCluster.get_coordinator_address(None, port)
    assert told["given"] == (address, 4, 0)
    assert told["checked"] == told["coordinator_bind_address"] == f"[::]:{address.split(':')[1]}"


@pytest.mark.parametrize("name", ["JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID"])
def test_a_job_that_jax_would_not_recognise_is_refused(slurm, name):
    del slurm.job[name]
    with pytest.raises(ValueError, match=f"SLURM_{name} is not set.*srun"):
        slurm()
    assert not SlurmCluster.is_env_present()


def test_slurm_with_jaxs_variables_and_odd_names(slurm):
    assert slurm(SLURM_STEP_NODELIST="r[1-2]-n[03,05]-ib")["given"][0].startswith("r1-n03-ib:")
    assert slurm(JAX_COORDINATOR_ADDRESS="head:7")["checked"] == "[::]:7"
    assert slurm(JAX_COORDINATOR_BIND_ADDRESS="127.0.0.1:8")["checked"] == "127.0.0.1:8"


@pytest.fixture(params=[(None, None, None), ("n1:5000", 4, 1)], ids=["slurm", "coordinator"])
def gpus(request, slurm):
    """Which of the GPUs that a task sees JAX is told to take."""

    def taken(seen, **more):
        variables = {k if "_COMM_" in k or "JAX" in k else f"SLURM_{k}": v for k, v in more.items()}
        variables["CUDA_VISIBLE_DEVICES"] = ",".join(map(str, seen))
        told = slurm(request.param, **{name: str(x) for name, x in variables.items()})
        assert told["cluster_detection_method"] == "deactivate"  # or JAX would choose one GPU
        return seen if (ids := told["local_device_ids"]) is None else [seen[i] for i in ids]

    return taken


def test_a_task_takes_the_gpus_that_are_its_own(gpus):
    four = [0, 1, 2, 3]
    assert gpus([3], LOCALID=3) == [3]
    assert gpus([6, 7], LOCALID=3, GPUS_PER_TASK="volta:2") == [6, 7]
    assert gpus(four, LOCALID=0, STEP_TASKS_PER_NODE="1(x4)", NODEID=2) == four
    assert gpus(four, LOCALID=0, NTASKS=1) == four
    assert gpus(four, STEP_TASKS_PER_NODE=2, GPUS_PER_TASK=2) == [1, 3]  # --gpu-bind=none
    assert gpus([2, 3], LOCALID=3, STEP_TASKS_PER_NODE=4, GPUS_ON_NODE=4) == [3]  # =closest
    assert gpus(four, JAX_LOCAL_DEVICE_IDS="2") == four  # JAX reads it itself
    mpirun = {"OMPI_COMM_WORLD_LOCAL_RANK": 1, "OMPI_COMM_WORLD_LOCAL_SIZE": 2}
    assert gpus(four, LOCALID=0, STEP_TASKS_PER_NODE=1, **mpirun) == [1, 3]


@pytest.mark.parametrize("bound", [False, True])
def test_the_tasks_of_a_node_use_all_its_gpus_and_share_none_without_need(gpus, bound):
    for tasks, count in np.random.default_rng(0).integers(1, 9, (40, 2)).tolist():
        on_node, users = count * (tasks if bound else 1), collections.Counter()
        step = {"STEP_TASKS_PER_NODE": f"9(x2),{tasks},1", "NODEID": 2, "GPUS_ON_NODE": on_node}
        for task in range(tasks):
            seen = [gpu + task * count * bound for gpu in range(count)]
            own = gpus(seen, LOCALID=task, **step)
            assert own
            users.update(own)
        assert sorted(users) == list(range(on_node))
        assert max(users.values()) == -(-tasks // on_node)


@pytest.mark.parametrize("tasks, count, share", [(4, 1, 0.1875), (3, 2, 0.375), (2, 2, None)])
def test_tasks_that_share_a_gpu_share_its_memory(gpus, tasks, count, share):
    gpus(range(count), STEP_TASKS_PER_NODE=tasks, GPUS_ON_NODE=count)
    reserved = os.environ.get("XLA_CLIENT_MEM_FRACTION")
    assert (reserved and float(reserved)) == share


def test_a_users_own_share_of_the_memory_stands(slurm):
    slurm(CUDA_VISIBLE_DEVICES="0", XLA_PYTHON_CLIENT_MEM_FRACTION="0.1")
    assert "XLA_CLIENT_MEM_FRACTION" not in os.environ  # JAX refuses both at once


def test_gpus_that_no_variable_lists(slurm):
    assert slurm()["local_device_ids"] == [1]
    assert slurm(SLURM_LOCALID="0", SLURM_STEP_TASKS_PER_NODE="1(x4)")["local_device_ids"] is None
    assert slurm(SLURM_STEP_TASKS_PER_NODE="2", SLURM_GPUS_ON_NODE="4")["local_device_ids"] == [
        1,
        3,
    ]
    del slurm.job["STEP_NODELIST"]  # a batch script is no task
    assert slurm(("n1:5000", 4, 1))["local_device_ids"] is None


def test_only_several_hosts_need_jaxs_private_modules():
    code = """
import sys, jax

sys.modules["jax._src.distributed"] = None
from holojax.cli.main import main
from holojax.studies import hosts

assert hosts.together(lambda: 7) == [7]
sys.exit(main("sweep --out x --coordinator 127.0.0.1:1 --processes 2 --process-id 1".split()))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=99)
    assert ended.returncode == 2 and "cannot join several hosts with jax" in ended.stderr
    sources = Path(hj.__file__).parent.rglob("*.py")
    assert not [p for p in sources if re.search(r"^\w+ jax\._src", p.read_text("utf-8"), re.M)]
