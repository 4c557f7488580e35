"""Contenders take turns, so that a machine whose speed varies treats them alike."""

import resource
import time
from pathlib import Path
from statistics import median

from testbed.tools import environment, run


def in_turns(rounds, **contenders):
    """The median of what each returns, by name."""
    samples = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    return {name: median(sample[name] for sample in samples) for name in contenders}


def cpu_seconds_each(work, questions):
    """`work` takes all the questions, so that no call of ours is counted with each."""
    started = time.process_time()
    work(questions)
    return (time.process_time() - started) / len(questions)


def cpu_seconds_so_far(server):
    threads = Path(f"/proc/{server.process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def wait_until_idle(server):
    def is_idle():
        before = cpu_seconds_so_far(server)
        time.sleep(0.3)
        return cpu_seconds_so_far(server) - before < 0.06

    server.wait_until(is_idle, 300)


def process_cpu_seconds(*command, input=None):
    """From the start of a command to its end."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*command, input=input, env=environment())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
