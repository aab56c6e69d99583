"""The manual does what it shows, and leaves nothing out."""

import re
import shutil

import pytest
import yaml
from manual import ONLY_SHOWN, PAGES, RUN, SAVED, blocks, exchanges, is_as_shown, saved, typed
from support import ROOT, SPECS, slow_except
from typer.main import get_command

import diffgame_cli
from diffgame_cli import limits
from diffgame_cli.cli.commands import app
from diffgame_cli.expressions.functions import ARITY
from diffgame_cli.spec.parsing.schema import Root

MANUAL = "".join(page.read_text("utf-8") for page in PAGES)


def title(page):
    return page.relative_to(ROOT).with_suffix("").as_posix()


def type_in(session):
    for command, shown in exchanges(session):
        done = typed(command)
        expected = (2, 3) if shown.startswith("error:") else (0, 141) if "| head" in command else (0,)
        assert done.returncode in expected, command + done.stdout
        assert is_as_shown(done.stdout, shown), command + done.stdout


@pytest.mark.skipif(not (shutil.which("bash") and shutil.which("gcc")), reason="needs bash and gcc")
@pytest.mark.parametrize(
    "page",
    slow_except([page for page in PAGES if {*RUN} & {*dict(blocks(page))}], ROOT / "README.md"),
    ids=title,
)
def test_a_page_does_what_it_shows(page, tmp_path, monkeypatch):
    shutil.copytree(SPECS, tmp_path / "specs")
    monkeypatch.chdir(tmp_path)
    names = {}  # a page's Python blocks go on from one another
    for kind, text in blocks(page):
        assert kind in (*SAVED, *RUN, *ONLY_SHOWN)
        if kind in SAVED:
            path = saved(text)
            if kind == "yaml" and path.name != "mistaken.yaml":
                assert diffgame_cli.solve(path)["status"] == "ok"
        elif kind == "console":
            type_in(text)
        elif kind == "python":
            exec(text, names)


def test_a_wrong_word_or_number_is_not_as_shown():
    shown = "cart 4.0 (18 iterations, 4 ms)"
    assert is_as_shown("cart   4.000001 (20 iterations, 1,200 ms)", shown)
    assert not is_as_shown(shown.replace("4.0", "4.1"), shown)
    assert not is_as_shown(shown.replace("cart", "pole"), shown)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=title)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_flag_key_and_function_is_in_the_manual():
    commands, schema = get_command(app).commands, Root.model_json_schema()
    flags = [max(one.opts, key=len) for command in commands.values() for one in command.params]
    keys = [key for section in (schema, *schema["$defs"].values()) for key in section["properties"]]
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
    assert {*commands, *(flag for flag in flags if flag.startswith("--")), *keys, *ARITY} <= quoted
    assert set(diffgame_cli.__all__) <= quoted


def test_the_stated_limits_are_the_real_ones():
    table = (ROOT / "docs/reference/spec.md").read_text("utf-8").rpartition("| What | Limit |")[2]
    stated = [int(number.replace(",", "")) for number in re.findall(r"[0-9][0-9,]*", table)]
    assert stated == [
        *(limits.SPEC_BYTES // 2**20, limits.DATA_BYTES // 2**20, limits.ALIAS_VALUES, limits.NESTING),
        *(limits.EXPRESSION_TOKENS, limits.NAME_LENGTH, limits.STATES, limits.INPUTS, limits.OBJECTIVES),
        *(limits.WEIGHT_ENTRIES, limits.REPEATED_COPIES, limits.REPEATED_VALUES),
        *(limits.SAMPLES, limits.STEPS, limits.SWITCHES),
        *(limits.STORED_VALUES, limits.RULE_INEQUALITIES, limits.PLAN_ROWS, limits.PLAN_CORRECTIONS),
        *(limits.NONLINEAR_STEPS, limits.NONLINEAR_VALUES),
        *(limits.SWEEP_POINTS, limits.HEADER_VALUES),
    ]


def test_the_index_has_every_page_and_the_gallery_every_example():
    index, gallery = ((ROOT / "docs" / name).read_text("utf-8") for name in ("README.md", "gallery.md"))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES if page.name != "README.md"}
    assert pages == set(re.findall(r"\]\((.*?)\)", index))
    assert {path.name for path in SPECS.glob("*.yaml")} == set(re.findall(r"\.\./specs/(.*?)\)", gallery))
    assert {path.name for path in (ROOT / "docs/images").iterdir()} == set(
        re.findall(r"images/(.*?)\)", MANUAL)
    )


def test_the_version_is_the_same_everywhere():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    latest = re.search(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[1]
    assert cited == latest == diffgame_cli.__version__
