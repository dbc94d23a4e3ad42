"""The examples give the right answers. The long scripts run from the docs, in test_docs.py."""

import importlib
import re
import runpy
import sys

import numpy as np
import pandas as pd
import pytest

from .scripts import ROOT, output_of

pytestmark = pytest.mark.slow


def listed(output, label):
    return {int(j) for j in re.search(rf"{label}:? \[(.*?)\]", output)[1].split()}


def diabetes_in(output):
    rows = [line.split() for line in output.splitlines()[-10:]]
    return {row[0]: float(row[1]) for row in rows}


def test_quickstart(tmp_path):
    output = output_of(tmp_path, "examples/quickstart.py")
    sales = re.findall(r"^(\w+) +(\d\.\d+) +(\d\.\d+) +\d+\.\d+$", output, re.MULTILINE)
    true = {"area", "district", "age", "condition", "sold", "garden"}
    assert {name for name, proba, _ in sales if float(proba) > 0.5} == true
    assert [name for name, _, bends in sales if float(bends) > 0.9] == ["age"]
    assert re.search(r"area +district +1\.0", output)
    assert (tmp_path / "figures/sales.png").stat().st_size > 10_000
    proba = diabetes_in(output)
    assert list(proba.values()) == sorted(proba.values(), reverse=True)
    assert set(list(proba)[:4]) == {"bmi", "s5", "bp", "sex"}
    assert max(proba["age"], proba["s6"]) < 0.2


def test_quickstart_without_the_extras(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    runpy.run_path(ROOT / "examples/quickstart.py", run_name="__main__")
    output = capsys.readouterr().out
    assert "pip install" in output
    assert diabetes_in(output)["bmi"] > 0.99


def test_the_selector_keeps_fewer_near_copies_than_the_lasso_and_errs_as_little(tmp_path):
    output = output_of(tmp_path, "examples/tasks/feature_selection.py")
    (ours, error), (lasso, its_error) = re.findall(r"keeps \[(.*)\]; held-out error (\S+)", output)
    assert "Ht" in ours and ours.count(",") < lasso.count(",")
    assert float(error) < 1.1 * float(its_error)


@pytest.mark.parametrize("task", ["grid_search", "additive_curves", "dask_cluster"])
def test_tasks_find_the_true_features(task, tmp_path):
    output = output_of(tmp_path, f"examples/tasks/{task}.py")
    assert listed(output, "true") <= listed(output, "selected")
    assert len(listed(output, "selected")) <= 5


def test_the_raw_table_gives_its_columns_and_its_pair(tmp_path):
    output = output_of(tmp_path, "examples/tasks/raw_table.py")
    assert listed(output, "selected") == listed(output, "true")
    assert output.splitlines()[1].split()[1:4] == ["area", "district", "1.00"]
    assert (tmp_path / "figures/pairs.png").stat().st_size > 10_000


def test_the_graph_finds_more(tmp_path):
    output = output_of(tmp_path, "examples/tasks/graph_prior.py")
    assert listed(output, "chain graph") == listed(output, "true")
    assert listed(output, "true") - listed(output, "no graph")


def test_near_copies_form_one_set(tmp_path):
    lines = output_of(tmp_path, "examples/tasks/credible_sets.py").splitlines()
    assert sorted(sorted(listed(line, "one of")) for line in lines) == [[0, 1, 2], [50]]


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/paper")
    return importlib.import_module


def test_the_paper_is_run_whole_and_through_the_public_api(paper):
    scripts = {path.stem: path.read_text() for path in (ROOT / "examples/paper").glob("*.py")}
    assert set(scripts) == {*paper("run_all").SCRIPTS, "common", "run_all"}
    assert not re.findall(r"\w\._[a-z]\w*|import _\w+", "".join(scripts.values()))


def test_table2_goes_on_where_it_stopped(tmp_path):
    whole = output_of(tmp_path, "examples/paper/table2.py", "--quick")
    log = tmp_path / "figures/table2_quick.csv"
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(lines[:-3]))
    assert output_of(tmp_path, "examples/paper/table2.py", "--quick") == whole
    assert log.read_text() == "".join(lines)


TABLE = "a,b,c,y\n1,2,3,4\n2,1,5,3\n"
SEPARATORS = [",", " , ", ";", "\t"]


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace("\n", "\r\n\r\n"),
        TABLE + ",,,\n",
        *(TABLE.replace(",", s) for s in SEPARATORS),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_pathway_reads_a_table(paper, text, encoding, tmp_path):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    X, y = paper("pathway").read_table(tmp_path / "table.csv", "y")
    assert X.to_dict("list") == {"a": [1, 2], "b": [2, 1], "c": [3, 5]}
    assert y.tolist() == [4, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace(",", " ").encode(), "two or more columns"),
        (TABLE.replace("a", "è").encode("cp1252"), "UTF-8"),
        (TABLE.replace("5", "").encode(), "line 3, column 'c'"),
        (TABLE.replace("5", '"5,1"').encode(), "'5,1' is not a number"),
        (TABLE.replace("b", "a").encode(), "repeated"),
        (TABLE.replace("y", "z").encode(), "--target"),
    ],
)
def test_pathway_refuses_a_bad_table(paper, content, message, tmp_path):
    (tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        paper("pathway").read_table(tmp_path / "table.csv", "y")


def test_pathway_reads_edges(paper, tmp_path):
    edges, genes = tmp_path / "edges.csv", pd.Index(["a", "b", "NA", "7"])
    edges.write_text("source,target\na,NA\n7,NA\n")
    assert [found.tolist() for found in paper("pathway").read_sets(edges, genes)] == [
        [0, 2, 3],
        [1],
    ]
    edges.write_text("a,NA\n7,NA\n")
    with pytest.raises(ValueError, match="header"):
        paper("pathway").read_sets(edges, genes)


def test_pathway_runs_on_files(tmp_path):
    values = np.random.default_rng(0).standard_normal((40, 6))
    table = pd.DataFrame(values, columns=[*"abcde", "level"])
    table.assign(level=table.c + 0.2 * table.level).to_csv(tmp_path / "genes.csv", index=False)
    (tmp_path / "edges.csv").write_text("source,target\na,b\n")
    files = ["--table", "genes.csv", "--target", "level", "--edges", "edges.csv"]
    lines = output_of(tmp_path, "examples/paper/pathway.py", "--quick", *files).splitlines()
    assert lines[0] == "genes.csv"
    assert lines[2].split() == ["c", "1.00", "1.00"]
    assert "graph_proba_" in lines[-1]
