import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from pyomo_epi import InputError, load, solve, study
from pyomo_epi.tasks.study import cluster, running
from pyomo_epi.tasks.study.journal import Journal, open_journal
from pyomo_epi.tasks.study.spec import Scenario
from pyomo_epi.tasks.study.worker import Task, failure
from tests.models import SIR_FILE, sir


def journal_keys(folder):
    path = folder / "journal.jsonl"
    lines = path.read_text("utf-8").split("\n")[:-1] if path.exists() else []
    return [json.loads(line)["key"] for line in lines if line.endswith("}")]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def when_stored(monkeypatch):
    """Act at the very moment that a study has stored so many scenarios, so that a few will do."""
    add = Journal.add

    def arrange(count, action):
        def add_and_act(journal, record):
            add(journal, record)
            if len(journal.statuses) == count:
                monkeypatch.setattr(Journal, "add", add)
                action()

        monkeypatch.setattr(Journal, "add", add_and_act)

    return arrange


def test_a_killed_study_resumes_without_losing_or_repeating_a_scenario(command, write, tmp_path):
    write("sir.toml", SIR_FILE)
    arguments = ["study", "sir.toml", "--vary", "B=1:1:60", "--out", "out", "--format", "none"]
    process = subprocess.Popen([sys.executable, "-m", "pyomo_epi", *arguments, "--jobs", "2"])
    wait_until(lambda: len(journal_keys(tmp_path / "out")) >= 5)
    workers = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    stored = len(journal_keys(tmp_path / "out"))
    with open("out/journal.jsonl", "a") as journal:  # noqa: PTH123
        journal.write('{"key":"cut sho')

    resumed = command(*arguments, "--jobs", "1", "--json").json
    keys = journal_keys(tmp_path / "out")
    # The base problem is solved too, for its elasticities.
    assert stored < 61 == len(keys) == len(set(keys)) == stored + resumed["solved_now"]
    assert resumed["statuses"] == {"optimal": 60}
    wait_until(
        lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers)
    )


def test_a_changed_model_or_data_file_never_reuses_old_results(write, tmp_path):
    def run():
        result = study(tmp_path / "m.toml", vary={"B": [1, 2]}, out=tmp_path / "out", formats=())
        return result.solved_now, result.scenarios.objective[1]

    text = SIR_FILE.replace("beta = 0.5", '"beta[t]" = { file = "beta.csv" }')
    write("m.toml", text)
    write("beta.csv", "beta\n" + "0.5\n" * 40)
    assert run() == (3, pytest.approx(solve(sir()).objective))
    assert run() == (0, pytest.approx(solve(sir()).objective))
    write("beta.csv", "beta\n" + "0.6\n" * 40)
    assert run() == (3, pytest.approx(solve(sir(parameters={"beta": 0.6})).objective))
    write("m.toml", text.replace("gamma*I", "1.1*gamma*I"))
    assert run()[0] == 3


def test_other_options_or_outcomes_never_reuse_old_results(tmp_path):
    def run(**more):
        return study(sir(horizon=5), vary={"B": [1]}, out=tmp_path, formats=(), **more)

    assert run().solved_now == 2
    assert run(time_limit=500).solved_now == 0
    assert run(method="sweep").solved_now == 2
    assert run(outcomes={"x": {"peak": "S"}}).scenarios.x[0] == pytest.approx(0.99)
    assert run(outcomes={"x": {"peak": "2*S"}}).scenarios.x[0] == pytest.approx(1.98)


def test_local_workers_have_one_blas_thread_and_a_dead_one_costs_no_scenario(
    when_stored, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    threads = []

    def kill_a_worker():
        workers = [p for p in psutil.Process().children() if "popen_loky" in " ".join(p.cmdline())]
        threads.extend(worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers)
        workers[0].send_signal(signal.SIGKILL)

    when_stored(3, kill_a_worker)
    rows = study(sir(), vary={"B": "1:1:14"}, jobs=2).scenarios
    assert threads == ["1", "1"]
    assert set(rows.status) == {"optimal"}
    assert rows.objective[1] == pytest.approx(solve(sir()).objective)


def test_a_study_of_another_version_is_solved_again(tmp_path, monkeypatch):
    def run():
        return study(sir(horizon=5), vary={"B": [1]}, out=tmp_path, formats=()).solved_now

    with monkeypatch.context() as earlier:
        earlier.setattr(running, "VERSION", "0.1.0")
        assert (run(), run()) == (2, 0)
    assert run() == 2


@pytest.fixture
def dask(tmp_path):
    """Start a scheduler, then workers, each a process of its own, on loopback with no dashboard.

    `package` is the source of a pyomo_epi that the process finds in place of ours.
    """
    pytest.importorskip("distributed")
    processes, file = [], tmp_path / "scheduler.json"

    def start(role, package=None):
        home = tmp_path / f"machine-{len(processes)}"
        home.mkdir()
        if package:
            (home / "pyomo_epi.py").write_text(package)
        words = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", file]
        words += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        words += ["--nthreads", "1", "--no-nanny"] if role == "worker" else ["--port", "0"]
        processes.append(process := subprocess.Popen(words, cwd=home, stderr=subprocess.DEVNULL))
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        process.address = json.loads(file.read_text())["address"]
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_a_dask_study_carries_its_data_and_outlives_a_worker(dask, when_stored, command, tmp_path):
    address, worker = dask("scheduler").address, dask("worker")
    command("new", "mine/m.toml", "--from", "regional-vaccine")
    problem = load("mine/m.toml", {"horizon": 12})
    for data in (tmp_path / "mine").rglob("*.csv"):
        data.unlink()
    when_stored(3, lambda: (dask("worker"), worker.kill()))
    result = study(problem, vary={"B": "13:1:20"}, scheduler=address, out="out", formats=())
    assert worker.wait() == -signal.SIGKILL
    assert set(result.scenarios.status) == {"optimal"}
    assert len(set(journal_keys(tmp_path / "out"))) == len(journal_keys(tmp_path / "out")) == 9
    assert result.scenarios.objective[7] == pytest.approx(solve(problem).objective)


@pytest.mark.parametrize(
    ("lost", "how", "words"),
    [
        ("worker", "kill", "has no worker left"),
        ("scheduler", "kill", "no longer answers"),
        ("scheduler", "suspend", "no longer answers"),
    ],
)
def test_a_cluster_that_is_lost_keeps_what_finished(
    dask, when_stored, tmp_path, monkeypatch, lost, how, words
):
    machines = {role: dask(role) for role in ("scheduler", "worker")}
    design = {"vary": {"B": "1:1:10"}, "formats": ()}

    def lose():
        getattr(psutil.Process(machines[lost].pid), how)()
        # A scheduler that is still there must have time to answer, even on a busy machine.
        monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 1 if lost == "scheduler" else 60)
        monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)

    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 1)
    when_stored(4, lose)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match=words) as caught:
        study(sir(horizon=5), scheduler=machines["scheduler"].address, **design)
    kept = Path(str(caught.value).partition("--out ")[2])
    finished = len(journal_keys(kept))
    assert 4 <= finished < 11
    assert study(sir(horizon=5), out=kept, jobs=1, **design).solved_now == 11 - finished


@pytest.mark.parametrize(
    ("role", "package", "words"),
    [
        ("worker", "import absent_package", "The worker at .* cannot import pyomo-epi"),
        ("worker", "__version__ = '0.1.0'", "The worker at .* has pyomo-epi 0.1.0"),
        ("scheduler", "import absent_package", "The scheduler at .* cannot import pyomo-epi"),
    ],
)
def test_a_machine_without_this_version_is_named(dask, tmp_path, role, package, words):
    address = dask("scheduler", package if role == "scheduler" else None).address
    if role == "worker":
        dask("worker", package)
    with pytest.raises(InputError, match=words):
        study(sir(), vary={"B": [1]}, scheduler=address, out=tmp_path / "out")
    assert journal_keys(tmp_path / "out") == []


def test_an_address_that_is_no_address_is_bad_input():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
        study(sir(), vary={"B": [1]}, scheduler="no-such-protocol://127.0.0.1:0")


def test_a_worker_starts_without_the_libraries_of_tables_and_figures():
    script = "import sys, pyomo_epi.tasks.study.local\n"
    script += "assert not {'pandas', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_journal_gives_back_every_digit_and_any_reason(tmp_path):
    decisions = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, -1 / 3, 1e22]
    with open_journal(tmp_path) as journal:
        journal.add({"key": "a", "row": {"status": "optimal"}, "decisions": decisions})
        journal.add(failure(Task("b", Scenario()), "caf\udce9.toml: no such région"))
    with open_journal(tmp_path) as journal:
        assert journal["a"]["decisions"] == decisions
        assert journal["b"]["row"]["reason"] == "caf\\udce9.toml: no such région"
