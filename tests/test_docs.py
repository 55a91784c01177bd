"""The manual's commands and examples run, its links lead somewhere, and what is generated is current."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tclcore

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TCLPLAN = Path(sys.executable).with_name("tclplan")
# These need a live server or a plan for the present. tests/flows runs them.
NEEDS_A_SERVER = ("serve", "status")


def blocks(language):
    return [(page, text) for page in PAGES for text in re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())]


def commands():
    lines = (line for _, text in blocks("sh") for line in text.replace("\\\n", " ").splitlines())
    words = (shlex.split(line, comments=True) for line in lines if line.startswith("tclplan "))
    return [each[1:] for each in words if each[1] not in NEEDS_A_SERVER]


def tclplan(folder, *arguments):
    result = subprocess.run([TCLPLAN, *arguments], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    tclplan(folder, "demo", "--direct", "--solver", "sweep")
    return folder


@pytest.fixture
def folder(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("arguments", commands(), ids=" ".join)
def test_a_command_runs(folder, arguments):
    # Starting Prefect for each would add minutes; the flows have their own tests.
    direct = ["--direct"] * (arguments[0] in ("plan", "report", "backtest", "flex"))
    # A command that names no site is meant for a site's own folder.
    where = folder if "tclplan-demo" in " ".join(arguments) else folder / "tclplan-demo"
    assert tclplan(where, *arguments, *direct).strip()


@pytest.mark.parametrize(("page", "code"), blocks("python"), ids=lambda value: getattr(value, "stem", ""))
def test_an_example_runs(folder, page, code, capsys):
    exec(compile(code, str(page), "exec"), {})
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize(("page", "text"), blocks("toml"), ids=lambda value: getattr(value, "stem", ""))
def test_example_settings_are_valid(tmp_path, page, text):
    (tmp_path / "example.toml").write_text(text)
    assert tclcore.load_settings(tmp_path / "example.toml").fleet


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_settings_page_is_current():
    script = runpy.run_path(os.fspath(ROOT / "docs" / "settings_page.py"))
    assert script["PAGE"].read_text() == script["settings_page"]()


def test_the_api_page_names_exactly_the_public_api():
    cells = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs" / "api.md").read_text())
    assert sorted(re.findall(r"`(\w+)[(`]", " ".join(cells))) == sorted(tclcore.__all__)
    assert all(callable(getattr(tclcore, name)) for name in tclcore.__all__)
