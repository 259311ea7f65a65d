"""Runs a command, and prints its exit code, its time, and the CPU time of it and all its descendants.

The kernel gives a process's CPU time to whoever reaps it. One that outlives its parent, as Spark's JVM does, would be
reaped by init and go uncounted, so this process adopts it. Node can do neither.
"""
import ctypes
import json
import os
import subprocess
import sys
import time

PR_SET_CHILD_SUBREAPER = 36
if ctypes.CDLL(None, use_errno=True).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0))) != 0:
    raise OSError(ctypes.get_errno(), "cannot adopt orphans")

start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
result = {"cpuSeconds": 0}
while True:
    try:
        pid, status, usage = os.wait4(-1, 0)
    except ChildProcessError:
        break
    result["cpuSeconds"] += usage.ru_utime + usage.ru_stime
    if pid == child.pid:
        result.update(code=os.waitstatus_to_exitcode(status), seconds=time.perf_counter() - start)
print(json.dumps(result))
