_target_: simulators.command:Command
command: null  # the program and its arguments, as a list or a string; no shell is run
steps: null  # instead of command: several in order, each a command or {command, launcher, stdin, stdout}
templates: null  # Jinja2 templates: a list (deck.in.j2 becomes deck.in), or {template: rendered name}
files: null  # files, folders or patterns that are copied into each working directory
links: null  # as files, but linked: for large files that the program only reads
launcher: null  # put before each command, as in mpirun -np {cpus}
env: null  # environment variables, by name
outputs: null  # by name: {regex, file, row, unit} or {column, after, file, row, unit}; null: all from outputs.json
parser: null  # file.py:name, called as name(workdir) and returning a dict of outputs
