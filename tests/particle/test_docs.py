import pytest

from tests.docs.pages import make_example_data, run_page


@pytest.mark.parametrize("page", ["volatility", "equations"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_example_data()
    given = set(tmp_path.iterdir())
    run_page(f"docs/{page}.md")
    assert len(set(tmp_path.iterdir()) - given) > 1
