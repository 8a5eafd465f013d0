"""The examples of the README and the manual work, their links lead somewhere, and the reference is current."""

import re
import shlex

import pytest

import reference_page
import sojourn as sj
import sojourn.models
from pages import FENCE, PAGES, ROOT, blocks, run
from sojourn._cli import main
from sojourn._cli.arguments import parser


def each_page(*languages):
    chosen = [page for page in PAGES if not languages or blocks(page, *languages)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    """Pairs of a path and an anchor, which may be empty."""
    found = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page("python")
def test_python_blocks_run_and_print_what_the_page_shows(page):
    for shown, printed in run(page).outputs:
        assert " ".join(shown.split()) in " ".join(printed.split())


def test_the_numbers_in_the_readme():
    names, text = run(ROOT / "README.md").names, (ROOT / "README.md").read_text("utf-8")
    best, never = names["best"], names["never"]
    assert f"# {best.gain:.5f}, over {best.stats.states:,} states" in text
    assert f"costs: {never.gain / best.gain - 1:.0%}" in text


@each_page("py")
def test_blocks_that_need_a_cluster_are_python(page):
    for block in blocks(page, "py"):
        assert compile(block, str(page), "exec").co_names


@each_page()
def test_commands_name_targets_scripts_and_options_that_exist(page):
    quoted = re.findall(r"`((?:make|python) [^`]+)`", prose(page))
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()]
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    for line in quoted + lines:
        match shlex.split(line, comments=True):
            case ["make", target, *_]:
                assert target in targets
            case ["python", script, *_] if script.startswith(("examples/", "bench/", "tools/")):
                assert (ROOT / script).is_file()
            case ["sojourn", *arguments]:
                assert parser().parse_args(arguments).run


@pytest.mark.parametrize(
    "transcript",
    [block for page in PAGES for block in blocks(page, "text") if block.startswith("$ sojourn ")],
    ids=lambda transcript: transcript.partition("\n")[0],
)
def test_a_command_prints_what_the_page_shows(transcript, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, _, shown = transcript.partition("\n")
    assert main(shlex.split(command)[2:]) == 0
    assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [(path, anchor) for path, anchor in links(page) if anchor and anchor not in anchors(path)] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "index.md"
    assert set(PAGES) - {path for path, _ in links(index)} <= {index, ROOT / "README.md"}


def test_the_reference_is_current():
    assert reference_page.PAGE.read_text("utf-8") == reference_page.page(), "run `make docs`"


def test_the_reference_describes_every_public_name():
    text = reference_page.page()
    modules = {"sj": sj, "formulas": sj.formulas}
    for name in sojourn.models.__all__:
        package = getattr(sojourn.models, name)
        modules |= {name: package, f"{name}.formulas": package.formulas}
    headings = [f"{prefix}.{name}" for prefix, each in modules.items() for name in each.__all__ if name != "formulas"]
    assert [heading for heading in headings if f"### {heading}\n" not in text] == []
    assert re.findall(rf".*\s*{re.escape(reference_page.UNDOCUMENTED)}", text) == []


def test_the_reference_describes_what_calls_return():
    model = sj.Model()
    x = model.var("x", max=1)
    event, control = model.event("flip", rate=1, to={x: 1 - x}), model.control("idle")
    option = control.option("always")
    result = sj.solve(model)
    simulation = sj.simulate(model, result.policy, time=1)
    sections = {section.partition("\n")[0]: section for section in reference_page.page().split("### ")}
    returned = [event, control, option, result, result.policy, result.stats, result.truncation, simulation]
    terms = [x, model.param("p", 1), event.signal("z", ([1], [1])), sj.priority("always"), sj.mean(x)]
    for each in [model, *returned, *terms, simulation.gain]:
        section = sections.get(type(each).__name__) or sections[f"sj.{type(each).__name__}"]
        assert [name for name in dir(each) if not name.startswith("_") and f"`.{name}" not in section] == []
