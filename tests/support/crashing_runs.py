"""Runs that are killed or starved of disk: python -m tests.support.crashing_runs kill|fill FOLDER.

A process of its own, which loads the library once and forks a victim for every moment to be tried.
"""

import json
import os
import resource
import shutil
import signal
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

from tclcore.archive.in_force import plan_in_force
from tclcore.archive.index import list_plans
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import broadcast_plan
from tclcore.errors import ArchiveError
from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import with_overrides
from tests.support.small_site import START, minutes, small_site


def victim(settings, prepare):
    """The exit code of a forked run: 0 if it published, 1 for a clean failure, negative for a signal."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = 70
    try:
        prepare()
        failure = run_plan(settings, START + minutes(1)).failure
        print(failure or "", file=sys.stderr)
        code = int(failure is not None)
    except ArchiveError as error:
        print(error, file=sys.stderr)
        code = 1
    finally:
        os._exit(code)


def check_whole(settings):
    site = site_folder(settings)
    shutil.rmtree(copy := site.parent.with_name("as-left"), ignore_errors=True)
    listing = list_plans(shutil.copytree(site, copy), rebuild=True)
    assert not listing.damaged and len(listing.entries) == len(list(site.rglob("*.nc"))) >= 1
    assert json.loads((site / "policy.json").read_text())["policies"]


def check_next_run(settings):
    site, start = site_folder(settings), START + minutes(2)
    outcome = run_plan(settings, start)
    assert (outcome.status, outcome.plan.attrs["state_source"]) == ("published", "previous_plan")
    assert plan_in_force(site, start).id == broadcast_plan(site, start) == outcome.path.stem
    assert not list(site.rglob("*.partial"))


def die_at_write(number, archive):
    seen = count()

    def watch(event, arguments):
        writes = event == "os.rename" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and str(arguments[0]).startswith(str(archive)) and next(seen) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def die_at_byte(size):
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def kill(settings, reset):
    for size in (100, 50_000):
        assert victim(settings, lambda size=size: die_at_byte(size)) == -signal.SIGXFSZ
        check_whole(settings)
        check_next_run(settings)
        reset()
    for number in count():
        code = victim(settings, lambda number=number: die_at_write(number, settings.archive.path))
        if code == 0:
            break
        assert code == -signal.SIGKILL
        check_whole(settings)
        check_next_run(settings)
        reset()
    return number


def fill(settings, reset):
    """The archive is on a small file system. Leave more and more room, until a run fits."""
    site, ballast = site_folder(settings), settings.archive.path / "ballast"
    assert victim(settings, lambda: None) == 0
    size = max(site.rglob("*.nc")).stat().st_size
    reset()
    for number, room in enumerate((0, size // 2, size + 8192, 3 * size)):
        with suppress(OSError), ballast.open("wb", buffering=0) as file:
            while file.write(bytes(4096)):
                pass
        os.truncate(ballast, ballast.stat().st_size - room)
        code = victim(settings, lambda: None)
        assert plan_in_force(site, START + minutes(1)).id == broadcast_plan(site, START + minutes(1))
        if code == 0:
            return number
        assert code == 1
        check_whole(settings)
        ballast.unlink()
        check_next_run(settings)
        reset()
    raise AssertionError("no run fitted")


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    settings = small_site(folder, "plan.horizon_minutes=20", "plan.lookahead_minutes=0")
    run_plan(with_overrides(settings, {"archive.path": folder / "first"}), START)

    def reset():
        shutil.rmtree(site_folder(settings), ignore_errors=True)
        shutil.copytree(folder / "first", settings.archive.path, dirs_exist_ok=True)

    reset()
    print({"kill": kill, "fill": fill}[sys.argv[1]](settings, reset))
