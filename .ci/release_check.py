"""Check what a user would install. Names choose some of the steps; the files are left in dist/.

wheel   builds an sdist, and a wheel from it; checks their contents; installs the wheel
sdist   installs that sdist
git     installs the last commit through git+file://
oldest  runs the tests with the oldest versions that pyproject.toml allows, build tools included
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
TESTED_EXTRAS = ("plot", "files", "dask", "test")
# Later releases warn of how the oldest matplotlib calls them, and a warning fails a test.
CONTEMPORARIES = ("pyparsing<3.3",)


def run(*command: str | Path, folder: Path) -> str:
    return subprocess.check_output(command, cwd=folder, text=True)


def install(environment: Path, *requirements: str | Path) -> None:
    """Into a clean environment, the first time."""
    if not environment.exists():
        run(sys.executable, "-m", "venv", environment, folder=environment.parent)
    pip = environment / "bin/python", "-m", "pip", "--disable-pip-version-check"
    run(*pip, "install", "--quiet", *requirements, folder=environment)


def require(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"release check: {complaint}")


def require_demo(environment: Path, requirement: str | Path) -> None:
    install(environment, requirement)
    shown = run(environment / "bin/qfast", "demo", folder=environment)
    require("arrival rate" in shown.lower(), f"the demo printed no rates:\n{shown}")


def require_contents(archive: Path, found: set[str], expected: set[str]) -> None:
    require(not expected - found, f"{archive.name} lacks {sorted(expected - found)}")
    require(not found - expected, f"{archive.name} should not hold {sorted(found - expected)}")
    print(f"{archive.name}: {len(found)} files, {archive.stat().st_size / 1e6:.1f} MB")


def built(pattern: str) -> Path:
    found = list(DIST.glob(pattern))
    require(len(found) == 1, f"dist/ needs one {pattern}; run the wheel step")
    return found[0]


def check_wheel(environment: Path) -> None:
    builder = environment.with_name("builder")
    install(builder, "build")
    shutil.rmtree(DIST, ignore_errors=True)
    run(builder / "bin/python", "-m", "build", "--outdir", DIST, ROOT, folder=builder)
    sdist, wheel = built("*.tar.gz"), built("*.whl")
    tracked = set(run("git", "ls-files", folder=ROOT).splitlines())
    with tarfile.open(sdist) as archive:
        names = {each.name.partition("/")[2] for each in archive if not each.isdir()}
    require_contents(sdist, names, tracked | {"PKG-INFO"})

    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if not name.endswith("/")}
    about = {name for name in names if ".dist-info/" in name}
    cores = {name for name in names if name.startswith("qfast/_core.") and name.endswith(".so")}
    require(any(name.endswith("/LICENSE") for name in about), "the wheel has no licence")
    require(len(cores) == 1, f"the wheel needs one compiled core, not {sorted(cores)}")
    package = {name.removeprefix("python/") for name in tracked if name.startswith("python/")}
    require_contents(wheel, names, package | about | cores)
    require_demo(environment, wheel)


def check_sdist(environment: Path) -> None:
    require_demo(environment, built("*.tar.gz"))


def check_git(environment: Path) -> None:
    commit = run("git", "rev-parse", "HEAD", folder=ROOT).strip()
    require_demo(environment, f"git+{ROOT.as_uri()}@{commit}")


def check_oldest(environment: Path) -> None:
    declared = PROJECT["build-system"]["requires"] + PROJECT["project"]["dependencies"]
    for extra in TESTED_EXTRAS:
        declared += PROJECT["project"]["optional-dependencies"][extra]
    unbounded = [each for each in declared if ">=" not in each]
    require(not unbounded, f"no oldest version is declared for {unbounded}")
    pins = [each.replace(">=", "==") for each in declared]
    print(*pins)
    install(environment, *pins, *CONTEMPORARIES, "cmake", "ninja")
    install(environment, "--no-build-isolation", "--no-deps", built("*.tar.gz"))
    pytest = environment / "bin/python", "-m", "pytest", "-q", "--numprocesses", "logical"
    subprocess.run(pytest, cwd=ROOT, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True)


STEPS = {"wheel": check_wheel, "sdist": check_sdist, "git": check_git, "oldest": check_oldest}


def main(names: list[str]) -> None:
    require(set(names) <= set(STEPS), f"the steps are {', '.join(STEPS)}")
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as scratch:
        if shutil.which("ccache"):
            # Each step builds in a new folder. With paths made relative they share the core.
            os.environ.update(CMAKE_CXX_COMPILER_LAUNCHER="ccache", CCACHE_BASEDIR=scratch)
            os.environ.update(TMPDIR=scratch, SKBUILD_BUILD_DIR="build")
        for name in names or STEPS:
            STEPS[name](Path(scratch) / name)
            print(f"{name}: passed", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
