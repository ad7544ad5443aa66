import pytest

from codedcast_cli.main import execute


@pytest.mark.parametrize("command", ["plan", "verify"])
def test_a_budget_without_clients_is_refused_also_on_a_real_library(command, tmp_path, capsys):
    (path := tmp_path / "files.csv").write_text("file,bytes\na,1000\nb,900\n")
    assert execute([command, "--budget", "1", "--catalogue", str(path)]) == 2
    assert "client" in capsys.readouterr().err
