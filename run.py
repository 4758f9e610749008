"""Run an example, the tests or MkDocs in `.venv`, which is set up on first use. Needs only Python 3.10+.

python3 run.py example [NAME] [FLAGS]     a script in examples/, airfoil by default; --help lists its flags
python3 run.py test [PYTEST ARGUMENTS]
python3 run.py docs                       the manual as a site, in site/
"""

import argparse
import inspect
import os
import runpy
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
WITH_SOLVERS = ("battery", "spar")  # These examples need PyBaMM or OpenMDAO.


def install(extra):
    """Install the project with an extra, unless this very pyproject.toml has been installed with it."""
    stamp, wanted = ENVIRONMENT / f"installed-{extra}", (ROOT / "pyproject.toml").read_text()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing mfopt[{extra}] into {ENVIRONMENT} ...", flush=True)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[{extra}]"], check=True)
    stamp.write_text(wanted)


def run_script(script, *flags):
    """Call an example's `main` in this Python. Each of its arguments is a flag."""
    sys.path.insert(0, str(Path(script).parent))
    names = runpy.run_path(str(script))
    description = f"{names['__doc__']} {names['main'].__doc__ or ''}"
    parser = argparse.ArgumentParser(prog=f"run.py example {Path(script).stem}", description=description)
    for name, parameter in inspect.signature(names["main"]).parameters.items():
        default = parameter.default
        parser.add_argument(f"--{name}", type=type(default), default=default, help=f"default: {default}")
    names["main"](**vars(parser.parse_args(flags)))


def main(command=None, *arguments):
    if command == "script":  # This is how the command `example` goes on inside `.venv`.
        return run_script(*arguments)
    if command == "test":
        install("test")
        return subprocess.call([PYTHON, "-m", "pytest", "-n2", "--dist=worksteal", *arguments], cwd=ROOT)
    if command == "docs":
        install("docs")
        return subprocess.call([PYTHON, "-m", "mkdocs", "build", *arguments], cwd=ROOT)
    if command != "example":
        return __doc__
    if not arguments or arguments[0].startswith("-"):
        arguments = ("airfoil", *arguments)
    scripts = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
    if arguments[0] not in scripts:
        return f"There is no example {arguments[0]!r}; choose one of {', '.join(scripts)}."
    install("solvers" if arguments[0] in WITH_SOLVERS else "examples")
    return subprocess.call([PYTHON, __file__, "script", scripts[arguments[0]], *arguments[1:]])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
