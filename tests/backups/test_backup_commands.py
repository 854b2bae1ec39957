import shutil

import pytest

from support.deployment import run


@pytest.mark.slow
def test_back_up_restore_and_move_from_the_command_line(old_folder, postgres, tmp_path):
    file, folder = tmp_path / "friday.backup", tmp_path / "new"
    taken = run("backup", file, data_dir=old_folder)
    assert (taken.returncode, "signing key is not in it" in " ".join(taken.stdout.split())) == (0, True)
    again = run("backup", file, data_dir=old_folder)
    assert (again.returncode, "name a new file" in again.stderr) == (2, True)

    folder.mkdir()
    shutil.copy(old_folder / "signing-key.pem", folder)
    restored = run("restore", file, "--data-dir", folder, "--reason", "A drill")
    assert (restored.returncode, "intact" in restored.stdout) == (0, True)
    moved = run("move-to-postgresql", data_dir=folder, database_url=postgres.new_database())
    assert (moved.returncode, "intact" in moved.stdout) == (0, True)
    forgetful = run("serve", "--port", "0", data_dir=folder)
    assert (forgetful.returncode, "moved to PostgreSQL" in forgetful.stderr) == (1, True)
