"""PBS and LSF, by the name under which this is called. The jobs really run.

It follows their manuals, and for qstat the source of OpenPBS. Beside it, ID.job holds each job's script, and ID.pid
exists until the job has ended. Further files there steer it:

- `hold`: jobs wait while it exists. Its text is the scheduler's reason.
- `torque`: the commands are Torque's.
- `ID.reason`: why LSF has ended the job.
"""

import os
import pwd
import shlex
import signal
import subprocess
import sys
from pathlib import Path

program, arguments = Path(sys.argv[0]), sys.argv[1:]
here, lsf, user = program.parent, program.name[0] == "b", pwd.getpwuid(os.getuid()).pw_name
_JOB = """while [ -e "$1/hold" ]; do sleep 0.05; done
touch "$1/$2.run"; bash "$1/$2.job" && touch "$1/$2.done"; rm "$1/$2.pid"
"""


def text(name):
    try:
        return (here / name).read_text()
    except FileNotFoundError:
        return ""


def has(number, kind):
    return (here / f"{number}.{kind}").exists()


def numbers(kind):
    return sorted(path.stem for path in here.glob(f"*.{kind}"))


def options(script):
    lines = [shlex.split(line)[1:] for line in script.splitlines() if line.startswith("#BSUB " if lsf else "#PBS ")]
    return {line[0]: line[-1] for line in lines}


def pbs_id(number):
    """A job belongs to the server of its `queue@server`."""
    return f"{number}.{options(text(f'{number}.job')).get('-q', '').partition('@')[2] or 'head'}"


def pbs_job(id):
    """The number of the job with this id, if it is in the queue. A bare number asks the default server."""
    number = id.partition(".")[0]
    if has(number, "pid") and pbs_id(number) == (id if "." in id else f"{id}.head"):
        return number
    print(f"{program.name}: Unknown Job Id {id}", file=sys.stderr)
    return None


def submit():
    script = sys.stdin.read() if lsf else Path(arguments[0]).read_text()
    if options(script).get("-q", "usual").partition("@")[0] != "usual":
        sys.exit("nowhere: No such queue. Job not submitted." if lsf else "qsub: Unknown queue")
    number = 100 + len(numbers("job"))
    (here / f"{number}.job").write_text(script)
    if lsf:
        env = os.environ | {"LSB_JOBID": str(number)}
    else:  # whatever -V says
        env = os.environ | {"PBS_JOBID": pbs_id(number), "PATH": str(here), "LD_LIBRARY_PATH": "/site/lib"}
    with Path(options(script)["-o"]).open("a") as log, (here / f"{number}.pid").open("w") as pid:
        command = ["sh", "-c", _JOB, "job", here, str(number)]
        print(subprocess.Popen(command, stdout=log, stderr=log, env=env, start_new_session=True).pid, file=pid)
    print(f"Job <{number}> is submitted to default queue <usual>." if lsf else pbs_id(number))


def qstat():
    if (here / "torque").exists() and "-w" in arguments:
        print("qstat: invalid option -- 'w'\nusage: qstat [-f [-1]] [-W site_specific] [-x] ...", file=sys.stderr)
        sys.exit(2)
    if "-u" in arguments:
        ours = arguments[arguments.index("-u") + 1] == user
        found = [number for number in numbers("pid") if ours and pbs_id(number).endswith(".head")]
    else:
        found = [pbs_job(id) for id in arguments if not id.startswith("-")]
    if any(found):
        print(
            "\nhead: \n   Req'd  Req'd   Elap\nJob ID Username Queue Jobname SessID NDS TSK Memory Time  S Time\n-- --"
        )
    for number in filter(None, found):
        id, name, runs = pbs_id(number), options(text(f"{number}.job"))["-N"], has(number, "run")
        id = id if len(id) <= 30 else f"{id[:29]}*"
        sizes = f"{' -- ':>8} {1:4} {1:5} {' -- ':>6} 00:10"
        print(f"{id:30} {user:15} {'usual':15} {name:15} {sizes} {'R 00:00' if runs else 'Q   -- '}")
        if "-s" in arguments:
            print("  ", "Job run at Mon Mar 02 at 10:00 on (n1:ncpus=1)" if runs else text("hold") or " -- ")
    sys.exit(0 if all(found) else 153)


def bjobs():
    if not (found := numbers("job" if "-a" in arguments else "pid")):
        print("No job found" if "-a" in arguments else "No unfinished job found", file=sys.stderr)
        sys.exit(255)
    for number in found:
        row = {"jobid": number, "job_name": options(text(f"{number}.job"))["-J"], "pend_reason": "", "exit_reason": ""}
        if not has(number, "pid"):
            row |= {"stat": "DONE" if has(number, "done") else "EXIT", "exit_reason": text(f"{number}.reason")}
        else:
            row |= {"stat": "RUN"} if has(number, "run") else {"stat": "PEND", "pend_reason": text("hold")}
        fields = (field.partition(":") for field in arguments[arguments.index("-o") + 1].split())
        print(*((row[name] or "-").ljust(int(width or 0)) for name, _, width in fields))


def cancel():
    for number in arguments if lsf else map(pbs_job, arguments):
        pid = here / f"{number}.pid"
        os.killpg(int(pid.read_text()), signal.SIGTERM)
        pid.unlink()


{"qsub": submit, "bsub": submit, "qstat": qstat, "bjobs": bjobs, "qdel": cancel, "bkill": cancel}[program.name]()
