from tests.docs.pages import run_page


def test_the_examples_run_as_they_are_written(embedded, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page("docs/client.md", embedded.address)
    printed = capsys.readouterr().out
    assert "INVALID_VALUE" in printed
    assert "\na 2\nc 1\nlake 1\nriver 7\n" in printed
