from tests.docs.pages import run_page


def test_the_examples_run_as_they_are_written(embedded, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATECAST_SERVER", embedded.address)
    (tmp_path / "yen.csv").write_text("date,yen\n2024-01-04,144.5\n2024-01-05,144.7\n")
    run_page("docs/client.md", embedded.address)
    printed = capsys.readouterr().out
    assert "INVALID_VALUE" in printed
    assert "\na 2\nc 1\nlake 1\nriver 7\n" in printed
    assert "fx/USDJPY,harrison_stevens,2,2," in printed
