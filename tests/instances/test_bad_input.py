"""A bad file ends a command with status 2, and with a message that names the place."""

import pytest
from commands import kstage

FORK, SITES, COVER = "three-stage-fork.json", "facilities.json", "cover-with-loop.json"

FAULTS = [
    (FORK, "0.25", "0.15", "tree.children[1]: the probabilities of its children sum to 0.9"),
    (FORK, '"m", 6', '"m", -6', "edges[0]: the cost must not be negative"),
    (FORK, '"a", 2', '"a", NaN', "edges[1]: the cost must be finite"),
    (FORK, '"a", 2', '"a", 1e999', "edges[1]: the cost must be finite"),
    (SITES, '"north": 8,', '"north": -8,', "facilities['north']: the cost must not be negative"),
    (
        SITES,
        '"south": 7',
        '"south": Infinity',
        "distances['ada']['south']: the cost must be finite",
    ),
    (COVER, '"d": 7', '"d": -7', "vertices['d']: the cost must not be negative"),
    (FORK, '0.4, "inflation": 2', '0.4, "inflation": 0.5', "tree.children[1].inflation: "),
    (FORK, '0.4, "inflation"', '0.4, "inflaton"', "tree.children[1]: "),
    (FORK, '0.4, "inflation"', '0.4, "inflaton"', "did you mean 'inflation'?"),
    (FORK, '"root"', '"colour": 1, "root"', "'colour'"),
    (FORK, '"steiner-tree"', '"stiener-tree"', "did you mean 'steiner-tree'?"),
    (FORK, '["c"]', '["z"]', "tree.children[1].children[0].clients[0]: 'z' is not a client"),
    (SITES, '["ada", "bex"]', '["ada", "becks", "bexx"]', "clients[1]: 'becks' is not a client"),
    (SITES, '["ada", "bex"]', '["ada", "bexx"]', "did you mean 'bex'?"),
    (COVER, '[["c", "e"]]}', '[["a", "e"]]}', "tree.children[2].clients[0]: "),
    (FORK, '["r", "c", 4]', '["d", "c", 4]', "children[0].clients[0]: nothing can serve"),
    (SITES, '{"north": 4, "south": 4}', "{}", "clients[1]: nothing can serve the client 'bex'"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), FAULTS)
def test_a_fault_is_named_with_its_file_and_place(cases, tmp_path, name, old, new, message):
    file = tmp_path / "bad.json"
    file.write_text((cases / name).read_text("utf-8").replace(old, new, 1), "utf-8")
    result = kstage("solve", file)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith(f"error: {file}: ") and message in result.stderr


@pytest.mark.parametrize(
    "command", ["solve", "evaluate", "audit", "check plan.json", "export -o m.lp", "generate -o g"]
)
def test_each_command_refuses_a_bad_file_and_writes_nothing(cases, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.json").write_text(
        (cases / FORK).read_text("utf-8").replace("0.25", "0.15"), "utf-8"
    )
    name, *options = command.split()
    result = kstage(name, "bad.json", *options, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "bad.json: tree.children[1]: " in result.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["bad.json"]
