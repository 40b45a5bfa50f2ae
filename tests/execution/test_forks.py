"""Each test runs a script of its own, since only a process that is the command's may fork."""

import os
import subprocess
import sys
import textwrap

import psutil
import pytest

from coexposure.execution.forks import shared_out, spare_processes

START = """
import os, signal, threading, time, warnings
from functools import partial
from coexposure.execution import forks
forks.allow_forks()
own = os.getpid()

def in_a_fork(task):
    "The results of a task that a fork is sure to take."
    reader, writer = os.pipe()
    results = forks.shared_out([lambda: os.write(writer, b".") and task()], 1)
    os.read(reader, 1)
    return results
"""
forking = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def command_of(script):
    return [sys.executable, "-c", START + textwrap.dedent(script)]


def run(script):
    done = subprocess.run(command_of(script), capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_users_own_process_is_never_forked():
    assert spare_processes(None) == 0
    assert list(shared_out([os.getpid] * 3, 2)) == [os.getpid()] * 3


@forking
@pytest.mark.slow
class TestInTheCommandsProcess:
    def test_each_task_runs_once_and_the_results_are_in_order(self):
        run("""
            reader, writer = os.pipe()
            tasks = [lambda k=k: os.write(writer, b".") * k for k in range(600)]
            assert list(forks.shared_out(tasks, 3)) == list(range(600))
            assert len(os.read(reader, 2000)) == 600
            assert list(forks.shared_out([], 3)) == []
            assert not forks.psutil.Process().children()
        """)

    def test_a_fork_starts_at_once_and_may_fork_again(self):
        run("""
            ((parent, (child,)),) = in_a_fork(lambda: (os.getpid(), list(in_a_fork(os.getpid))))
            assert len({own, parent, child}) == 3
        """)

    def test_a_forks_warning_reaches_the_caller_once(self):
        run("""
            with warnings.catch_warnings(record=True, action="always") as caught:
                list(in_a_fork(partial(warnings.warn, "Look", FutureWarning)))
            assert [(str(one.message), one.category) for one in caught] == [("Look", FutureWarning)]
        """)

    def test_an_error_is_raised_in_its_turn(self):
        printed = run("""
            try:
                for result in forks.shared_out([int, lambda: 1 / 0, lambda: {}[0]], 2):
                    print(result)
            except ZeroDivisionError:
                print("raised")
        """)
        assert printed == "0\nraised\n"

    @pytest.mark.parametrize("fate", ["os.kill(os.getpid(), signal.SIGKILL)", "(lambda: 0)"])
    def test_the_caller_repeats_a_task_whose_result_does_not_arrive(self, fate):
        run(f"assert list(in_a_fork(lambda: own if os.getpid() == own else {fate})) == [own]")

    def test_the_tasks_are_done_where_the_system_refuses_a_fork(self):
        run("""
            def refuse():
                raise BlockingIOError
            os.fork = refuse
            assert list(forks.shared_out([os.getpid], 1)) == [own]
        """)

    def test_there_is_no_fork_while_another_thread_works(self):
        run("""
            threading.Thread(target=time.sleep, args=(100,), daemon=True).start()
            del os.fork
            assert list(forks.shared_out([os.getpid], 1)) == [own]
        """)

    def test_the_cores_the_threads_and_the_memory_each_limit_the_forks(self):
        run("""
            forks.psutil.Process.cpu_affinity = lambda _: range(4)
            assert [forks.spare_processes(threads) for threads in (None, 1, 2, 9)] == [3, 0, 1, 3]
            waiting = partial(forks.spare_processes, caller_waits=True)
            assert [waiting(threads) for threads in (None, 1, 2, 4, 9)] == [4, 0, 1, 3, 4]
            forks.memory_limit = lambda: int(3.5 * forks.psutil.Process().memory_info().rss)
            assert waiting(None) == 1
            forks.memory_limit = lambda: 2 * forks.psutil.Process().memory_info().rss
            assert forks.spare_processes(None) == 0
        """)

    def test_forks_end_when_the_command_is_killed(self):
        script = """
            def wait():
                print("started", flush=True)
                time.sleep(100)
            list(in_a_fork(lambda: list(in_a_fork(wait))))
        """
        with subprocess.Popen(command_of(script), stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            assert len(psutil.Process(process.pid).children(recursive=True)) == 2
            process.kill()
            process.communicate(timeout=30)  # The pipe closes when the last of them ends.
