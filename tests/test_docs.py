"""The manual's Python blocks run, and its commands exist. docs/contributing.md says what a block may use."""

import doctest
import inspect
import itertools
import logging
import re
import shlex
import shutil
import textwrap
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pypsa
import pytest
import typer
import xarray
from marks import slow

import pypsa_benders
import pypsa_benders.examples
import pypsa_benders.experiments
from pypsa_benders.cli.commands import app
from pypsa_benders.learning.trained import shipped_policy

ROOT = Path(__file__).parents[1]
NETWORKS = ROOT / "networks"
PAGES = [ROOT / "README.md", NETWORKS / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?P<mark><!-- not run: .+ -->\s*)?^ *```(?P<language>\w*)\n(?P<code>(?s:.*?))^ *```$", re.MULTILINE
)


def blocks(page, language):
    """Yield each block's code, padded so that its lines have their numbers on the page, and whether it can run."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        if block["language"] == language:
            yield "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"]), not block["mark"]


def name(page):
    return page.relative_to(ROOT).as_posix()


def commands(program):
    """Every call of a program in the shell blocks, as its arguments."""
    for page in PAGES:
        for code, _ in blocks(page, "sh"):
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if program in words[:1]:
                    arguments = list(itertools.takewhile(lambda word: word not in ("|", "&&", ">"), words[1:]))
                    yield pytest.param(arguments, id=f"{name(page)}: {' '.join(arguments)}")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The files that the pages speak of."""
    folder = tmp_path_factory.mktemp("files")
    shutil.copytree(NETWORKS, folder / "networks")
    shutil.copy(NETWORKS / "tiny.nc", folder / "grid.nc")
    for year, path in zip(range(2010, 2015), itertools.cycle(sorted((NETWORKS / "years").glob("*.nc")))):
        shutil.copy(path, folder / f"{year}.nc")
    pypsa_benders.solve(folder / "grid.nc", progress=False).save(folder / "plan.nc")
    return folder


@pytest.fixture
def names(files, tmp_path, monkeypatch):
    """What a reader has at hand, in a folder of their own. The case study is cut to a few days, to be quick."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))
    monkeypatch.setattr(pypsa_benders.examples, "case_study", partial(pypsa_benders.examples.case_study, days=7))
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.switch_backend("agg")
    modules = {"pypsa": pypsa, "pypsa_benders": pypsa_benders, "xarray": xarray}
    yield modules | {"__name__": "__main__", "n": pypsa.Network("grid.nc"), "result": pypsa_benders.load("plan.nc")}
    plt.close("all")
    logging.getLogger("pypsa_benders").setLevel(logging.NOTSET)


def pages_with_code():
    for page in PAGES:
        if any(runs for _, runs in blocks(page, "python")):
            yield slow(page) if page.stem in ("studies", "pathways", "policies", "experiments") else page


@pytest.mark.long
@pytest.mark.parametrize("page", list(pages_with_code()), ids=name)
def test_a_page_runs_from_top_to_bottom(page, names):
    for code, runs in blocks(page, "python"):
        if runs:
            exec(compile(code, page, "exec"), names)
            results = [value for value in names.values() if isinstance(value, pypsa_benders.Result)]
            assert [result.message for result in results if result.status != "ok"] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_python_block_is_found_and_is_python(page):
    compiled = [compile(code, page, "exec") for code, _ in blocks(page, "python")]
    assert len(compiled) == len(re.findall(r"^\s*(?:```|~~~) *py", page.read_text(encoding="utf-8"), re.MULTILINE))


@pytest.mark.parametrize("arguments", list(commands("pypsa-benders")))
def test_a_command_and_its_flags_exist(arguments):
    command, rest = typer.main.get_command(app), arguments
    while hasattr(command, "commands") and rest and not rest[0].startswith("-"):
        assert rest[0] in command.commands
        command, rest = command.commands[rest[0]], rest[1:]
    known = {"--help", *(flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts))}
    assert {word.partition("=")[0] for word in rest if re.match(r"--?[a-z]", word)} <= known


@pytest.mark.parametrize("arguments", list(commands("make")))
def test_a_make_target_exists(arguments):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(encoding="utf-8"), re.MULTILINE)
    assert {word for word in arguments if "=" not in word} <= set(targets)


def public_functions():
    for module in (pypsa_benders, pypsa_benders.examples, pypsa_benders.experiments):
        for public in module.__all__:
            if inspect.isfunction(value := getattr(module, public)):
                yield pytest.param(value, id=public)


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_public_function_explains_each_parameter_and_names_the_nearest_keyword(function):
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    assert all(f"\n{section}\n---" in text for section in ("Parameters", "Returns", "Examples"))
    headings = " ".join(line for line in text.partition("\nReturns\n")[0].splitlines() if not line.startswith(" "))
    assert set(parameters) <= set(re.findall(r"\w+", headings.partition("Parameters")[2]))
    assert all(each.annotation is not each.empty for each in parameters.values())
    assert f".{function.__name__}\n" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    first = next(iter(parameters))
    with pytest.raises(pypsa_benders.InputError, match=f"Did you mean '{first}'"):
        function(**{first + "x": None})


@pytest.mark.long
@pytest.mark.parametrize("function", list(public_functions()))
def test_the_example_of_a_public_function_runs(function, names, monkeypatch):
    if function is pypsa_benders.train:
        pytest.importorskip("torch")
    monkeypatch.setattr(pypsa_benders.examples, "case_study", pypsa_benders.examples.case_study.func)
    shipped_policy().save("mine.policy")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), names, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_the_version_is_one_and_has_its_changes():
    version = pypsa_benders.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
