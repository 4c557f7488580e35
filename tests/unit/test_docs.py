"""Links lead somewhere, and the chart's page agrees with the chart. `make generate` writes other tables."""

import re

import pytest
import typer
import yaml

from rolekeeper.api.crds import KINDS
from rolekeeper.cli import build_app
from testbed import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
VALUES = yaml.safe_load((ROOT / "charts/rolekeeper/values.yaml").read_text())


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Each relative link as (file, anchor)."""
    for target in re.findall(r"\]\(([^)\s]+)", prose(page)):
        if not re.match(r"[a-z]+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_resolves(page):
    for file, anchor in links(page):
        assert file.is_relative_to(ROOT)
        assert file.exists()
        assert not anchor or anchor in anchors(file), file


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) - {file for file, _ in links(PAGES[0])} == set()


def test_every_kind_has_a_generated_table_of_fields():
    marked = {name for page in PAGES for name in re.findall(r"<!-- generated: (\w+) -->", prose(page))}
    assert marked == {"flags", *(kind.name for kind in KINDS)} - {"ClusterRole"}  # it has Role's fields


def chart_values(values, prefix=""):
    for name, value in values.items():
        if isinstance(value, dict) and value and name != "resources":
            yield from chart_values(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def documented_values():
    """Each row of a table of values, as (names, cells by column). In "`a.b`, `.c`" the second is a.c."""
    for table in re.findall(r"^\| Value .*\n(?:\|.*\n)+", prose(ROOT / "docs/reference/chart.md"), re.M):
        columns, _, *rows = ([cell.strip() for cell in line.split("|")] for line in table.splitlines())
        for cells in (dict(zip(columns, row, strict=True)) for row in rows):
            names = re.findall(r"`(.*?)`", cells["Value"])
            parent = names[0].rpartition(".")[0]
            yield [parent + name if name.startswith(".") else name for name in names], cells


def test_the_page_of_the_chart_names_exactly_its_values():
    documented = [name for names, _ in documented_values() for name in names]
    assert sorted(documented) == sorted(dict(chart_values(VALUES)))


def test_the_page_of_the_chart_has_its_defaults():
    """An empty default, or one with several parts, is described in words."""
    defaults = dict(chart_values(VALUES))
    for names, cells in documented_values():
        plain = [defaults[n] for n in names if isinstance(defaults[n], int | str) and defaults[n] != ""]
        if plain:
            assert [*map(yaml.safe_load, re.findall(r"`(.*?)`", cells["Default"]))] == plain, names


@pytest.mark.parametrize(
    ("column", "command"), [("Flag", "run"), ("Flag of `serve`", "serve"), ("Flag of `console`", "console")]
)
def test_the_page_of_the_chart_names_real_flags(column, command):
    parameters = typer.main.get_command(build_app([command])).commands[command].params
    named = {
        flag for _, cells in documented_values() for flag in re.findall("`(.*?)`", cells.get(column, ""))
    }
    assert named
    assert named <= {
        flag for parameter in parameters for flag in (*parameter.opts, *parameter.secondary_opts)
    }
