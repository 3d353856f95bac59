"""PBS and LSF as their manuals describe them, by the name under which this is called. The jobs really run.

Beside it, ID.job holds each job's header. A job waits while the file `hold` exists there.
"""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

program, arguments = Path(sys.argv[0]), sys.argv[1:]
here, lsf = program.parent, program.name[0] == "b"
_JOB = 'while [ -e "$1/hold" ]; do sleep 0.05; done; touch "$1/$2.run"; bash "$1/$2.job"; rm "$1/$2.pid"'


def options(script):
    lines = [shlex.split(line)[1:] for line in script.splitlines() if line.startswith("#BSUB " if lsf else "#PBS ")]
    return {line[0]: line[-1] for line in lines}


if program.name.endswith("sub"):
    script = sys.stdin.read() if lsf else Path(arguments[0]).read_text()
    if options(script).get("-q", "usual") != "usual":
        sys.exit("nowhere: No such queue. Job not submitted." if lsf else "qsub: Unknown queue")
    id = 100 + len(list(here.glob("*.job")))
    (here / f"{id}.job").write_text(script)
    env = os.environ | ({"LSB_JOBID": str(id)} if lsf else {"PBS_JOBID": f"{id}.head"})
    with Path(options(script)["-o"]).open("a") as log, (here / f"{id}.pid").open("w") as pid:
        command = ["sh", "-c", _JOB, "job", here, str(id)]
        print(subprocess.Popen(command, stdout=log, stderr=log, env=env, start_new_session=True).pid, file=pid)
    print(f"Job <{id}> is submitted to default queue <usual>." if lsf else f"{id}.head")
elif program.name in ("qstat", "bjobs"):
    if not (ids := sorted(path.stem for path in here.glob("*.pid"))) and lsf:
        print("No unfinished job found", file=sys.stderr)
        sys.exit(255)
    if ids and not lsf:
        print(
            "\nhead:\n   Req'd  Req'd   Elap\nJob ID Username Queue Jobname SessID NDS TSK Memory Time  S Time\n-- --"
        )
    for id in ids:
        name, runs = options((here / f"{id}.job").read_text())["-J" if lsf else "-N"], (here / f"{id}.run").exists()
        if lsf:
            print(id, "RUN" if runs else "PEND", name)
        else:
            print(f"{id + '.head':30} me  usual  {name:15}  --  1  1  --  00:10 {'R 00:00' if runs else 'Q   -- '}")
else:
    for id in arguments:
        pid = here / f"{id.partition('.')[0]}.pid"
        os.killpg(int(pid.read_text()), signal.SIGTERM)
        pid.unlink()
