"""Run a command and print its cost as JSON: stopwatch.py SECONDS COMMAND...

This is a small process of its own because a child's peak memory starts at its parent's. The command's output goes to
standard error. At the time limit, or on an interrupt, the command's whole process group is ended.
"""

import json
import os
import signal
import sys
import time


def main(limit: int, command: list[str]) -> None:
    began = time.perf_counter()
    pid = os.posix_spawnp(command[0], command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)], setpgroup=0)
    for number in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: os.killpg(pid, signal.SIGKILL))
    signal.alarm(limit)
    _, status, usage = os.wait4(pid, 0)
    signal.alarm(0)
    cost = {
        "cpu": usage.ru_utime + usage.ru_stime,
        "wall": time.perf_counter() - began,
        "megabytes": usage.ru_maxrss * 1024 / 1e6,
        "status": os.waitstatus_to_exitcode(status),
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
